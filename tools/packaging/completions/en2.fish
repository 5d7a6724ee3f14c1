# The command writes its own completions, so they always match it.
en2 completions fish | source
