// Tells the commands that need no observing: a C or C++ compiler that is known to write only its object and depfile.

const COMPILER = /^(?:\S*\/)?(?:[\w.]+-)*(?:cc|c\+\+|gcc|g\+\+|clang|clang\+\+)(?:-[\d.]+)?$/;
const CACHER = /^(?:\S*\/)?s?ccache$/;

/** Any other option may write a file of its own, as -gsplit-dwarf, --coverage and -save-temps do. */
const HARMLESS_OPTION = new RegExp(`^-(?:${
  [
    "[cowx]$|[DUIO]|W(?![alp],)|M(?:M?D|[FTQP])|m(?!llvm)|std=|stdlib=|pthread$|pipe$|pedantic|ansi$|nostd",
    "g[0-3]?$|ggdb|gdwarf|gline-tables-only$|i(?:system|quote|nclude|dirafter|sysroot)|arch$|-sysroot|-?target",
    "fno-|f(?:PIC|PIE|pic|pie|exceptions|rtti|common|wrapv|permissive|openmp|lto|pch-preprocess)(?:=|$)",
    "f(?:visibility|diagnostics-(?:color|show)|color-|sanitize|stack-(?:protector|clash)|cf-protection|strict-|omit-)",
    "f(?:fast-math|unroll-|inline|tree-|(?:un)?signed-char|message-length|template-|constexpr-|(?:asynchronous-)?unwind-)",
    "f(?:function|data)-sections|f(?:file|debug|macro)-prefix-map",
  ].join("|")
})`);

export function isPlainCompile(script: string): boolean {
  if (/[;&|<>`$\n]/.test(script)) return false;
  const words = script.trim().split(/ +/).map((word) => word.replace(/^['"]+/, ""));
  const [program = "", ...rest] = CACHER.test(words[0]!) ? words.slice(1) : words;
  return COMPILER.test(program) && rest.includes("-c") &&
    rest.every((word) => word[0] === "-" ? HARMLESS_OPTION.test(word) : word[0] !== "@");
}
