// The two 64-bit hashes by which .ninja_log knows a command.

const low = (value: bigint) => BigInt.asUintN(64, value);

/** MurmurHash64A with ninja's seed, up to version 6 of the log. */
export function murmurHash(bytes: Uint8Array): bigint {
  const FACTOR = 0xc6a4a7935bd1e995n;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const stir = (value: bigint) => value ^ value >> 47n;
  const whole = bytes.length & ~7;
  let hash = 0xdecafbaddecafbadn ^ low(BigInt(bytes.length) * FACTOR);
  for (let at = 0; at < whole; at += 8) {
    hash = low((hash ^ low(stir(low(view.getBigUint64(at, true) * FACTOR)) * FACTOR)) * FACTOR);
  }
  if (whole < bytes.length) {
    hash = low((hash ^ bytes.subarray(whole).reduceRight((sum, byte) => sum << 8n | BigInt(byte), 0n)) * FACTOR);
  }
  return stir(low(stir(hash) * FACTOR));
}

const SECRETS = [0x2d358dccaa6c78a5n, 0x8bb84b93962eacc9n, 0x4b33a62ed433d4a3n] as const;

/** Both halves of the product, folded into one. */
function fold(a: bigint, b: bigint): bigint {
  return low(a * b) ^ a * b >> 64n;
}

/** The two words that stand for an input of at most 16 bytes. */
function wordsOfShort(bytes: Uint8Array, view: DataView): [bigint, bigint] {
  const { length } = bytes;
  if (length === 0) return [0n, 0n];
  if (length < 4) return [BigInt(bytes[0]!) << 56n | BigInt(bytes[length >> 1]!) << 32n | BigInt(bytes.at(-1)!), 0n];
  const ends = (inset: number) =>
    BigInt(view.getUint32(inset, true)) << 32n | BigInt(view.getUint32(length - 4 - inset, true));
  return [ends(0), ends(length < 8 ? 0 : 4)];
}

/** The first version of rapidhash, in version 7 of the log. */
export function rapidHash(bytes: Uint8Array): bigint {
  const SEED = 0xbdd89aa982704029n;
  const { length } = bytes;
  const view = new DataView(bytes.buffer, bytes.byteOffset, length);
  const word = (at: number) => view.getBigUint64(at, true);
  const absorb = (state: bigint, at: number, secret: bigint) => fold(word(at) ^ secret, word(at + 8) ^ state);
  let state = SEED ^ fold(SEED ^ SECRETS[0], SECRETS[1]) ^ BigInt(length);
  let at = 0;
  if (length > 48) {
    let lanes = SECRETS.map(() => state);
    for (; length - at >= 48; at += 48) lanes = lanes.map((lane, i) => absorb(lane, at + 16 * i, SECRETS[i]!));
    state = lanes.reduce((a, b) => a ^ b);
  }
  if (length - at > 16) state = absorb(state ^ SECRETS[1], at, SECRETS[2]);
  if (length - at > 32) state = absorb(state, at + 16, SECRETS[2]);
  const [first, second] = length > 16 ? [word(length - 16), word(length - 8)] : wordsOfShort(bytes, view);
  const product = (first ^ SECRETS[1]) * (second ^ state);
  return fold(low(product) ^ SECRETS[0] ^ BigInt(length), product >> 64n ^ SECRETS[1]);
}
