import { NONE, pushTo, remember } from "../util/collections.ts";
import { branchesOf, covers, fixedEnds, mayEnter, mayIntersect } from "../util/glob.ts";
import { ancestorsOf, isWithin, parentOf } from "../util/paths.ts";
import type { EdgeTerms, Node, PathSpec } from "./node.ts";

/** As much of a step as says what it writes. */
export interface Maker {
  readonly outputs: readonly PathSpec[];
  readonly outputExcludes: readonly string[];
  readonly command?: { readonly depfiles: readonly string[] };
  readonly edge?: EdgeTerms;
}

export interface Product<N> {
  readonly node: N;
  readonly spec: PathSpec;
}

/** A product that an input takes in. It is not `certain` where that hangs on a path being a folder. */
export interface Match<N> extends Product<N> {
  readonly certain: boolean;
}

/** Whether a path is a folder now, or undefined if it does not exist. */
export type FolderProbe = (path: string) => boolean | undefined;

export function isExcluded(path: string, excludes: readonly string[]): boolean {
  return excludes.some((pattern) => covers(pattern, path));
}

/** Whether a file, folder or glob takes in a path. */
export function takesIn(spec: PathSpec, path: string): boolean {
  return spec.isGlob ? covers(spec.path, path) : isWithin(path, spec.path);
}

/** Whether a path that is not there yet is taken for a file, going by its ending. */
export function looksLikeFile(path: string): boolean {
  return /[^/]\.[A-Za-z]\w{0,7}$/.test(path);
}

/** Paths sorted for finding those that start with some text. */
class PrefixIndex {
  readonly #keys: string[];
  constructor(keys: Iterable<string>) {
    this.#keys = [...keys].sort();
  }

  #firstFrom(text: string): number {
    let [low, high] = [0, this.#keys.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#keys[middle]! < text) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  count(prefix: string): number {
    return this.#firstFrom(`${prefix}\uffff`) - this.#firstFrom(prefix);
  }

  startingWith(prefix: string): string[] {
    return this.#keys.slice(this.#firstFrom(prefix), this.#firstFrom(`${prefix}\uffff`));
  }
}

function reversed(text: string): string {
  return text.split("").reverse().join("");
}

/** Finds the steps whose outputs an input takes in, without comparing each input with each output. */
export class Producers<N extends Maker = Node> {
  /** Two outputs have the same path, or may have. */
  hasRepeats = false;
  readonly #plain = new Map<string, Product<N>[]>();
  /** Output globs, by the folder that they start in. */
  readonly #globs = new Map<string, Product<N>[]>();
  /** Every folder that has an output in it. */
  readonly #folders = new Set<string>();
  readonly #around = new Map<string, readonly Product<N>[]>();
  readonly #matches = new Map<string, Match<N>[]>();
  readonly #probe: FolderProbe;
  #indexes: { byStart: PrefixIndex; byEnd: PrefixIndex; folderLike: PrefixIndex; bases: PrefixIndex } | undefined;

  constructor(nodes: Iterable<N>, probe: FolderProbe) {
    this.#probe = probe;
    for (const node of nodes) {
      for (const spec of node.outputs) this.#add({ node, spec });
      for (const path of node.command?.depfiles ?? NONE) this.#add({ node, spec: { path } });
    }
  }

  #add(product: Product<N>): void {
    const { path, isGlob } = product.spec;
    this.hasRepeats ||= isGlob === true || this.#plain.has(path);
    if (!isGlob) pushTo(this.#plain, path, product);
    const folders = isGlob ? new Set(branchesOf(path).map(({ base }) => base)) : [parentOf(path)];
    for (let folder of folders) {
      if (isGlob) pushTo(this.#globs, folder, product);
      for (; !this.#folders.has(folder); folder = parentOf(folder)) this.#folders.add(folder);
    }
  }

  /** The outputs that are, or start in, `folder` or one around it. */
  #productsAround(folder: string): readonly Product<N>[] {
    return remember(this.#around, folder, () => {
      const outer = parentOf(folder) === folder ? NONE : this.#productsAround(parentOf(folder));
      const here = [...this.#plain.get(folder) ?? NONE, ...this.#globs.get(folder) ?? NONE];
      return here.length === 0 ? outer : [...outer, ...here];
    });
  }

  #index() {
    if (this.#indexes) return this.#indexes;
    const paths = new Set([...this.#plain.keys(), ...this.#folders]);
    const folderLike = [...this.#plain].filter(([path, products]) =>
      products.some(({ spec }) => spec.isFolder) || (this.#probe(path) ?? !looksLikeFile(path))
    );
    return this.#indexes = {
      byStart: new PrefixIndex(paths),
      byEnd: new PrefixIndex([...paths].map(reversed)),
      folderLike: new PrefixIndex(folderLike.map(([path]) => path)),
      bases: new PrefixIndex(this.#globs.keys()),
    };
  }

  #inside(folder: string): Product<N>[] {
    const { byStart } = this.#index();
    const paths = byStart.startingWith(folder === "." ? "" : folder).filter((path) => isWithin(path, folder));
    return paths.flatMap((path) => [...this.#plain.get(path) ?? NONE, ...this.#globs.get(path) ?? NONE]);
  }

  /** The outputs that are `path` or hold it. */
  holding(path: string): readonly Product<N>[] {
    const exact = this.#plain.get(path) ?? NONE;
    const around = this.#productsAround(parentOf(path));
    if (around.length === 0) return exact;
    const holders = around.filter(({ node, spec }) =>
      (!spec.isGlob || covers(spec.path, path)) && !isExcluded(path, node.outputExcludes)
    );
    return [...exact, ...holders];
  }

  /** The outputs that are a plain path, hold it, or lie in it. */
  touching(path: string): readonly Product<N>[] {
    const holders = this.holding(path);
    return this.#folders.has(path) ? [...new Set([...holders, ...this.#inside(path)])] : holders;
  }

  /** Output globs that start outside the folder `path` and may reach into it. */
  entering(path: string): readonly Product<N>[] {
    if (this.#globs.size === 0) return NONE;
    const reaching = this.#productsAround(parentOf(path)).filter(({ spec }) =>
      spec.isGlob && mayEnter(spec.path, path)
    );
    return reaching.length > 0 && this.#probe(path) !== false ? reaching : NONE;
  }

  matching(pattern: string): readonly Match<N>[] {
    return remember(this.#matches, pattern, () => this.#match(pattern));
  }

  #match(pattern: string): Match<N>[] {
    const certain = new Set<Product<N>>();
    const likely = new Set<Product<N>>();
    for (const { base, segments } of branchesOf(pattern)) {
      const around = this.#productsAround(base);
      for (const product of around) {
        if (isExcluded(base, product.node.outputExcludes)) continue;
        if (!product.spec.isGlob || covers(product.spec.path, base)) certain.add(product);
        else if (mayIntersect(pattern, product.spec.path)) likely.add(product);
      }
      if (!this.#folders.has(base)) continue;

      const { byStart, byEnd, folderLike, bases } = this.#index();
      const start = (base === "." ? "" : `${base}/`) + fixedEnds(segments[0]!.text)[0];
      const end = reversed(fixedEnds(segments.at(-1)!.text)[1]);
      const candidates = byEnd.count(end) < byStart.count(start)
        ? byEnd.startingWith(end).map(reversed)
        : byStart.startingWith(start);
      for (const path of candidates) {
        if (!covers(pattern, path)) continue;
        if (!this.#folders.has(path)) { for (const product of this.#plain.get(path)!) certain.add(product); }
        else if (!covers(pattern, parentOf(path))) { for (const product of this.#inside(path)) certain.add(product); }
      }
      for (const path of folderLike.startingWith(start)) {
        if (mayEnter(pattern, path)) { for (const product of this.#plain.get(path)!) likely.add(product); }
      }
      for (const product of bases.startingWith(start).flatMap((folder) => this.#globs.get(folder)!)) {
        if (mayIntersect(pattern, product.spec.path)) likely.add(product);
      }
    }
    // A glob enters node_modules only by name.
    const isReached = ({ spec }: Product<N>) => pattern.includes("node_modules") || !isInPackages(spec.path);
    return [...new Set([...certain, ...likely])].filter(isReached)
      .map((product) => ({ ...product, certain: certain.has(product) }));
  }
}

function isInPackages(path: string): boolean {
  return [path, ...ancestorsOf(path)].some((folder) => /(^|\/)node_modules$/.test(folder));
}
