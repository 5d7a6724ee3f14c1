#compdef en2
# The command writes its own completions, so they always match it. They replace this function.
eval "$(en2 completions zsh)"
_en2 "$@"
