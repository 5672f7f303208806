import { write } from "../report/streams.ts";
import type { Invocation } from "./invocation.ts";

// Each script hands the words so far to `flow --complete`, which exits with 1 where a file's name is wanted.
const SCRIPTS: Record<string, string> = {
  bash: `_flow() {
  local line=\${COMP_LINE:0:COMP_POINT} words found word
  read -ra words <<< "$line"
  [[ $line == *' ' ]] && words+=('')
  COMPREPLY=()
  found=$("\${words[0]/#\\~/$HOME}" --complete "\${words[@]:1}" 2>/dev/null) || { compopt -o default; return; }
  # bash breaks words at : and =, and replaces only the last part.
  local current=\${words[\${#words[@]}-1]}
  local kept=\${current%"\${current##*[:=]}"}
  while IFS= read -r word; do
    [[ $word ]] && printf -v word %q "\${word#"$kept"}" && COMPREPLY+=("$word")
  done <<< "$found"
  [[ \${COMPREPLY[0]} == *= ]] && compopt -o nospace
  return 0
}
complete -F _flow flow
`,
  zsh: `#compdef flow
_flow() {
  local found
  found=$(\${~words[1]} --complete "\${(@Q)words[2,CURRENT]}" 2>/dev/null) || { _files; return; }
  local -a all=(\${(f)found})
  compadd -S '' -- \${(M)all:#*=}
  compadd -- \${all:#*=}
}
if [[ $funcstack[1] == _flow ]]; then _flow "$@"; else compdef _flow flow; fi
`,
  fish: `function __flow_complete
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    $words[1] --complete $words[2..] "$current" 2>/dev/null; or __fish_complete_path "$current"
end
complete -c flow -f -a '(__flow_complete)'
`,
};

export default function completions({ operands: [shell] }: Invocation): void {
  write("stdout", SCRIPTS[shell!]!);
}
