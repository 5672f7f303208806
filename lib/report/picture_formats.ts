import type { Box, Freshness, Picture } from "./picture.ts";

const COLORS: Record<Freshness, { fill: string; line: string }> = {
  fresh: { fill: "#d3f2d9", line: "#3c8d4f" },
  stale: { fill: "#ffe3b3", line: "#c77700" },
  always: { fill: "#e6e9f0", line: "#6b7488" },
};

/** Graphviz reads backslashes and entities in a label. */
function dotText(text: string): string {
  return `"${text.replace(/["\\]/g, "\\$&").replaceAll("&", "&amp;").replace(/[\uFFFE\uFFFF]/g, "?")}"`;
}

export function toDot({ top, arrows }: Picture): string {
  let clusters = 0;
  const linesOf = (box: Box): string[] => [
    ...box.shapes.map(({ id, label, freshness, isFolded }) => {
      const { fill, line } = COLORS[freshness];
      return `${id} [label=${dotText(label)}, fillcolor="${fill}", color="${line}"${isFolded ? ", shape=box3d" : ""}];`;
    }),
    ...[...box.boxes.values()].flatMap((inner) => [
      `subgraph cluster_${clusters++} {`,
      ...[`label=${dotText(inner.label)};`, ...linesOf(inner)].map((line) => `  ${line}`),
      "}",
    ]),
  ];
  const body = [
    'graph [rankdir=LR, fontname="Helvetica", fontsize=12, labeljust=l, style=rounded, color="#9aa1b0", nodesep=0.2];',
    'node [shape=box, style="rounded,filled", fontname="Helvetica", fontsize=11, height=0.3];',
    'edge [color="#6b7488", arrowsize=0.7];',
    ...linesOf(top),
    ...arrows.map(([from, to]) => `${from} -> ${to};`),
  ];
  return `digraph flow {\n${body.map((line) => `  ${line}\n`).join("")}}\n`;
}

/** Mermaid reads Markdown and HTML in a label, so all but plain characters go as entity codes. */
function mermaidText(text: string): string {
  return `"${text.replace(/[^\p{L}\p{N} ./,()-]|(?<=^\d+)[.)]|^-/gu, (character) => `#${character.codePointAt(0)};`)}"`;
}

export function toMermaid({ top, arrows }: Picture): string {
  let clusters = 0;
  const linesOf = (box: Box): string[] => [
    ...box.shapes.map(({ id, label, freshness, isFolded }) =>
      `${id}${isFolded ? `[[${mermaidText(label)}]]` : `(${mermaidText(label)})`}:::${freshness}`
    ),
    ...[...box.boxes.values()].flatMap((inner) => [
      `subgraph g${clusters++} [${mermaidText(inner.label)}]`,
      ...linesOf(inner).map((line) => `  ${line}`),
      "end",
    ]),
  ];
  const body = [
    ...linesOf(top),
    ...arrows.map(([from, to]) => `${from} --> ${to}`),
    ...Object.entries(COLORS).map(([name, { fill, line }]) =>
      `classDef ${name} fill:${fill},stroke:${line},color:#000`
    ),
  ];
  return `flowchart LR\n${body.map((line) => `  ${line}\n`).join("")}`;
}

/** Laid out by Graphviz compiled to WebAssembly, which is large and so loaded only here. */
export async function toSvg(picture: Picture): Promise<string> {
  const { instance } = await import("@viz-js/viz");
  return (await instance()).renderString(toDot(picture), { format: "svg" });
}
