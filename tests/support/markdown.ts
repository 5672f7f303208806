// Reads a page of the manual: its code blocks, its notes for the tests, its headings and its links.

const FENCE_OR_NOTE = /^(`{3,})(.*)\n([^]*?)^\1$|^<!-- (new project|setup):?([^]*?)-->$/gm;

/** The first line of a file that the reader is to write, as in `// buildfile.ts`. */
const FILE_COMMENT = /^(?:\/\/|#|--) ([\w./-]*(?:\.\w+|Makefile))\n/;

function kindOf(language, marks, file) {
  if (marks.includes("not-run")) return "not-run";
  if (file) return "file";
  return { console: "session", sh: "script", ts: "fragment" }[language];
}

/** In the page's order. `start` is where a block's text begins in the page. */
export function blocksOf(page) {
  return Array.from(page.matchAll(FENCE_OR_NOTE), ({ 1: fence, 2: info, 3: text, 4: note, 5: script, index }) => {
    const line = page.slice(0, index).split("\n").length;
    if (note) return { kind: note, text: script, line };
    const [language, ...marks] = info.split(" ");
    const file = marks.find((mark) => mark.startsWith("file="))?.slice(5) ?? FILE_COMMENT.exec(text)?.[1];
    return { kind: kindOf(language, marks, file), file, text, line, start: index + fence.length + info.length + 1 };
  });
}

/** The code in a source file's JSDoc, as a page with the same line numbers. */
export function pageOfComments(source) {
  return source.split("\n").map((line) => /^\s*\*(?: |$)(.*)/.exec(line)?.[1] ?? "").join("\n");
}

function proseOf(page) {
  return page.replace(FENCE_OR_NOTE, "");
}

/** As GitHub makes them. */
export function anchorsOf(page) {
  const anchors = new Set();
  for (const [, heading] of proseOf(page).matchAll(/^#+ (.*)/gm)) {
    const slug = heading.toLowerCase().replace(/[^\p{L}\p{N} _-]/gu, "").replaceAll(" ", "-");
    let anchor = slug;
    for (let count = 1; anchors.has(anchor); count++) anchor = `${slug}-${count}`;
    anchors.add(anchor);
  }
  return anchors;
}

export function linksOf(page) {
  return Array.from(proseOf(page).replace(/(`+).*?\1/g, "").matchAll(/\]\(([^)]*)\)/g), ([, link]) => link);
}
