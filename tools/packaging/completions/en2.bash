# shellcheck shell=bash
# The command writes its own completions, so they always match it.
eval "$(en2 completions bash)"
