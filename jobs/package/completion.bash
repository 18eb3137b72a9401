# shellcheck shell=bash
# Bash completion for dibit. Commands, flags and choices come from the program's own help.

_dibit() {
    local program=$1 word=$2 previous=$3 command=${COMP_WORDS[1]} choices=
    program=${program/#\~\//$HOME/}
    # Bash splits --flag=value into three words.
    [[ $previous == = ]] && previous=${COMP_WORDS[COMP_CWORD - 2]}

    if ((COMP_CWORD == 1)) || [[ $command == help ]]; then
        choices="$("$program" --help 2>/dev/null | sed -nE '/^Commands:/,/^$/s/^  ([a-z]+) .*/\1/p') --help --version"
    elif [[ $word == -* ]]; then
        choices=$("$program" "$command" --help-all 2>/dev/null | sed -nE 's/^  (-., )?(--[a-z0-9-]+).*/\2/p')
    elif [[ $previous =~ ^--[a-z0-9-]+$ ]]; then
        choices=$("$program" "$command" --help-all 2>/dev/null |
            sed -nE "s/^  $previous ([a-z][a-z0-9|]+)( .*)?\$/\\1/p" | tr '|' ' ')
    fi
    mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}

complete -o default -F _dibit dibit
