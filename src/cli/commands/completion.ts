/** Completion scripts, made from the same tables as the help. */
import { show } from "../../input/arguments.ts";
import type { Command } from "./command.ts";
import { OPTIONS } from "../args/options.ts";
import { UsageError } from "../args/usage_error.ts";

type Commands = [name: string, command: Command][];

const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

function optionsOf({ options }: Command): (typeof OPTIONS["help"] & { name: string })[] {
  return [...options, "help" as const].map((name) => ({ ...OPTIONS[name], name }));
}

function takesFile({ value }: { value?: string }): boolean {
  return value === "FILE" || value === "DIR";
}

function bash(commands: Commands): string[] {
  const valued = Object.entries(OPTIONS).filter(([, option]) => option.value && !takesFile(option));
  return [
    "_pagecache() {",
    "  local word=${COMP_WORDS[COMP_CWORD]} options= choices=",
    "  case ${COMP_WORDS[1]} in",
    ...commands.map(([name, command]) => {
      const options = optionsOf(command).map(({ name }) => `--${name}`).join(" ");
      return `    ${name}) options='${options}' choices='${command.choices?.join(" ") ?? ""}' ;;`;
    }),
    "  esac",
    `  if ((COMP_CWORD == 1)); then`,
    `    options='--help --version' choices='${commands.map(([name]) => name).join(" ")}'`,
    "  elif ((COMP_CWORD > 2)); then choices=; fi",
    "  case ${COMP_WORDS[COMP_CWORD - 1]} in",
    `    ${
      valued.map(([name]) => `--${name}`).join("|")
    }) compopt +o default 2>/dev/null; return ;;`,
    "  esac",
    "  if [[ $word == -* ]]; then choices=$options; fi",
    '  COMPREPLY=($(compgen -W "$choices" -- "$word"))',
    "}",
    "complete -o default -F _pagecache pagecache",
  ];
}

function zsh(commands: Commands): string[] {
  const specs = (command: Command): string[] => [
    ...optionsOf(command).flatMap(({ name, short, value, about }) => {
      const rest = `[${about}]${value ? `:${value}:${takesFile({ value }) ? "_files" : " "}` : ""}`;
      const repeats = value === "GLOB" ? "*" : "";
      return [
        `${repeats}--${name}${value ? "=" : ""}${rest}`,
        ...short ? [`-${short}${rest}`] : [],
      ];
    }),
    ...command.choices ? [`1:word:(${command.choices.join(" ")})`] : [],
    "*:file:_files",
  ];
  return [
    "#compdef pagecache",
    "_pagecache() {",
    `  local -a names=(${
      commands.map(([name, { about }]) => quoted(`${name}:${about}`)).join(" ")
    })`,
    "  if ((CURRENT == 2)); then _describe command names; return; fi",
    "  shift words; ((CURRENT--))",
    "  case $words[1] in",
    ...commands.map(([name, command]) =>
      `    ${name}) _arguments -s -S ${specs(command).map(quoted).join(" ")} ;;`
    ),
    "  esac",
    "}",
    'if [[ $funcstack[1] == _pagecache ]]; then _pagecache "$@"; else compdef _pagecache pagecache; fi',
  ];
}

function fish(commands: Commands): string[] {
  return commands.flatMap(([name, command]) => {
    const start = `complete -c pagecache -n '__fish_seen_subcommand_from ${name}'`;
    return [
      `complete -c pagecache -n __fish_use_subcommand -f -a ${name} -d ${quoted(command.about)}`,
      ...command.choices
        ? [`${start} -n '__fish_is_nth_token 2' -f -a '${command.choices.join(" ")}'`]
        : [],
      ...optionsOf(command).map(({ name, short, value, about }) => {
        const needs = !value ? "" : takesFile({ value }) ? " -r" : " -x";
        return `${start} -l ${name}${short ? ` -s ${short}` : ""}${needs} -d ${quoted(about)}`;
      }),
    ];
  });
}

const SCRIPTS = new Map(Object.entries({ bash, zsh, fish }));

/** The shells that have one. */
export const SHELLS: string[] = [...SCRIPTS.keys()];

/** The script for the shell that the operands name. */
export function completion(operands: string[], commands: Commands): string {
  const script = operands.length === 1 && SCRIPTS.get(operands[0]!);
  if (script) return `${script(commands).join("\n")}\n`;
  const problem = operands.length
    ? `unknown shell ${show(operands.join(" "))}`
    : "a SHELL is needed";
  throw new UsageError(`${problem}: the shells are ${SHELLS.join(", ")}`);
}
