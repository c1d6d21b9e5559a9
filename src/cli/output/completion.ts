/** Completion scripts, made from the same tables as the help. */
import { show } from "../../input/arguments.ts";
import { isRepeatable, type Option, OPTIONS } from "../args/options.ts";
import { UsageError } from "../args/usage_error.ts";
import type { Command } from "../commands/command.ts";

type NamedCommand = [name: string, command: Command];
type NamedOption = Option & { readonly name: string };

function quoted(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

function optionsOf({ options }: Command): NamedOption[] {
  return [...options, "help" as const].map((name) => ({ ...OPTIONS[name], name }));
}

function takesPath({ value }: Option): boolean {
  return value === "FILE" || value === "DIR";
}

/** Returns a shell's line that sets `marker` to the word after which a program comes. */
function setMarker(commands: NamedCommand[], subject: string): string {
  const cases = commands.filter(([, { programAfter }]) => programAfter)
    .map(([name, { programAfter }]) => `${name}) marker=${programAfter} ;;`);
  return `  case ${subject} in ${cases.join(" ")} esac`;
}

function bashCase([name, command]: NamedCommand): string {
  const options = optionsOf(command).map((option) => `--${option.name}`).join(" ");
  return `    ${name}) options='${options}' choices='${command.choices?.join(" ") ?? ""}' ;;`;
}

function bash(commands: NamedCommand[]): string[] {
  const names = commands.map(([name]) => name).join(" ");
  const flagsWithFreeValue = Object.entries(OPTIONS)
    .filter(([, option]) => option.value && !takesPath(option))
    .map(([name]) => `--${name}`);
  return [
    "_pagecache() {",
    "  local word=${COMP_WORDS[COMP_CWORD]} options= choices= marker= i",
    setMarker(commands, "${COMP_WORDS[1]}"),
    "  for ((i = 2; i < COMP_CWORD; i++)); do",
    '    [[ $marker && ${COMP_WORDS[i]} == "$marker" ]] || continue',
    "    COMPREPLY=()",
    '    if ((i + 1 == COMP_CWORD)); then mapfile -t COMPREPLY < <(compgen -c -- "$word"); fi',
    "    return",
    "  done",
    "  case ${COMP_WORDS[1]} in",
    ...commands.map(bashCase),
    "  esac",
    "  if ((COMP_CWORD == 1)); then",
    `    options='--help --version' choices='${names}'`,
    "  elif ((COMP_CWORD > 2)); then choices=; fi",
    "  case ${COMP_WORDS[COMP_CWORD - 1]} in",
    `    ${flagsWithFreeValue.join("|")}) compopt +o default 2>/dev/null; return ;;`,
    "  esac",
    "  if [[ $word == -* ]]; then choices=$options; fi",
    '  COMPREPLY=($(compgen -W "$choices" -- "$word"))',
    "}",
    "complete -o default -F _pagecache pagecache",
  ];
}

function zshOptionSpecs(option: NamedOption): string[] {
  const { name, short, value, summary } = option;
  const argument = value ? `:${value}:${takesPath(option) ? "_files" : " "}` : "";
  const long = `${isRepeatable(option) ? "*" : ""}--${name}${value ? "=" : ""}`;
  const flags = short ? [long, `-${short}`] : [long];
  return flags.map((flag) => `${flag}[${summary}]${argument}`);
}

function zshCase([name, command]: NamedCommand): string {
  const choices = command.choices ? [`1:word:(${command.choices.join(" ")})`] : [];
  const specs = [...optionsOf(command).flatMap(zshOptionSpecs), ...choices, "*:file:_files"];
  return `    ${name}) _arguments -s -S ${specs.map(quoted).join(" ")} ;;`;
}

function zsh(commands: NamedCommand[]): string[] {
  const described = commands.map(([name, { summary }]) => quoted(`${name}:${summary}`));
  return [
    "#compdef pagecache",
    "_pagecache() {",
    `  local -a names=(${described.join(" ")})`,
    "  if ((CURRENT == 2)); then _describe command names; return; fi",
    "  shift words; ((CURRENT--))",
    "  local marker=",
    setMarker(commands, "$words[1]"),
    "  local at=${words[(ie)$marker]}",
    "  if [[ -n $marker ]] && ((at < CURRENT)); then",
    "    shift $at words; ((CURRENT -= at)); _normal; return",
    "  fi",
    "  case $words[1] in",
    ...commands.map(zshCase),
    "  esac",
    "}",
    'if [[ $funcstack[1] == _pagecache ]]; then _pagecache "$@"; else compdef _pagecache pagecache; fi',
  ];
}

function fishOption(option: NamedOption): string {
  const flags = [`-l ${option.name}`];
  if (option.short) flags.push(`-s ${option.short}`);
  if (option.value) flags.push(takesPath(option) ? "-r" : "-x");
  return `${flags.join(" ")} -d ${quoted(option.summary)}`;
}

function fishCommand([name, command]: NamedCommand): string[] {
  const rules = optionsOf(command).map(fishOption);
  if (command.choices) {
    rules.push(`-n '__fish_is_nth_token 2' -f -a '${command.choices.join(" ")}'`);
  }
  if (command.programAfter) {
    const isAtProgram = `test (commandline -opc)[-1] = ${command.programAfter}`;
    rules.push(`-n '${isAtProgram}' -f -a '(__fish_complete_command)'`);
  }
  return [
    `complete -c pagecache -n __fish_use_subcommand -f -a ${name} -d ${quoted(command.summary)}`,
    ...rules.map((rule) =>
      `complete -c pagecache -n '__fish_seen_subcommand_from ${name}' ${rule}`
    ),
  ];
}

function fish(commands: NamedCommand[]): string[] {
  return commands.flatMap(fishCommand);
}

const SCRIPTS = new Map(Object.entries({ bash, zsh, fish }));

/** The shells that have a script. */
export const SHELLS: string[] = [...SCRIPTS.keys()];

/** Returns the script for the shell that the operands name. */
export function completionScript(operands: string[], commands: NamedCommand[]): string {
  const script = operands.length === 1 && SCRIPTS.get(operands[0]!);
  if (script) return `${script(commands).join("\n")}\n`;
  const problem = operands.length > 0
    ? `unknown shell ${show(operands.join(" "))}`
    : "a SHELL is needed";
  throw new UsageError(`${problem}: the shells are ${SHELLS.join(", ")}`);
}
