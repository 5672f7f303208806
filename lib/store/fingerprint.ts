const float = new Float64Array(1);
const halves = new Int32Array(float.buffer);

/**
 * A quick 53-bit hash. It only says whether something differs from what it was on this machine; keys and contents use
 * SHA-256, whose module takes longer to load than a whole run with nothing to do.
 */
export class Fingerprint {
  #low = 0x243f6a88;
  #high = 0x13198a2e;

  #mix(word: number): void {
    const low = Math.imul(this.#low ^ word, 0x9e3779b1);
    const high = Math.imul(this.#high + word | 0, 0x85ebca77);
    this.#low = (low << 15 | low >>> 17) + high | 0;
    this.#high = high << 13 | high >>> 19;
  }

  text(text: string): this {
    const { length } = text;
    this.#mix(length);
    for (let at = 1; at < length; at += 2) this.#mix(text.charCodeAt(at - 1) | text.charCodeAt(at) << 16);
    if (length % 2) this.#mix(text.charCodeAt(length - 1));
    return this;
  }

  number(value: number): this {
    float[0] = value;
    this.#mix(halves[0]!);
    this.#mix(halves[1]!);
    return this;
  }

  /** Never 0, which stands for no fingerprint. */
  finish(): number {
    for (let round = 0; round < 3; round++) this.#mix(this.#low >>> 11);
    return (this.#high >>> 11) * 2 ** 32 + (this.#low >>> 0) || 1;
  }
}

export function fingerprintOf(text: string): number {
  return new Fingerprint().text(text).finish();
}
