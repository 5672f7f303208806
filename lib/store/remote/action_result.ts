import { PbfReader, PbfWriter } from "pbf";

/** An `OutputFile` of Bazel's remote execution API, version 2. */
export interface ListedFile {
  path: string;
  digest: string;
  size: number;
  isExecutable?: boolean;
}

// Field numbers in build/bazel/remote/execution/v2/remote_execution.proto.
const ACTION_RESULT = { outputFiles: 2 };
const OUTPUT_FILE = { path: 1, digest: 2, isExecutable: 4 };
const DIGEST = { hash: 1, sizeBytes: 2 };

function writeDigest({ digest, size }: ListedFile, writer: PbfWriter): void {
  writer.writeStringField(DIGEST.hash, digest);
  if (size > 0) writer.writeVarintField(DIGEST.sizeBytes, size);
}

function writeFile(file: ListedFile, writer: PbfWriter): void {
  writer.writeStringField(OUTPUT_FILE.path, file.path);
  writer.writeMessage(OUTPUT_FILE.digest, writeDigest, file);
  if (file.isExecutable) writer.writeBooleanField(OUTPUT_FILE.isExecutable, true);
}

export function encodeActionResult(files: readonly ListedFile[]): Uint8Array {
  const writer = new PbfWriter();
  for (const file of files) writer.writeMessage(ACTION_RESULT.outputFiles, writeFile, file);
  return writer.finish();
}

function readDigest(field: number, file: ListedFile, reader: PbfReader): void {
  if (field === DIGEST.hash) file.digest = reader.readString();
  else if (field === DIGEST.sizeBytes) file.size = reader.readVarint();
}

function readFile(field: number, file: ListedFile, reader: PbfReader): void {
  if (field === OUTPUT_FILE.path) file.path = reader.readString();
  else if (field === OUTPUT_FILE.digest) reader.readMessage(readDigest, file);
}

/** The listed files. Fields that a server has added are passed over. */
export function decodeActionResult(bytes: Uint8Array): ListedFile[] {
  return new PbfReader(bytes).readFields((field, files: ListedFile[], reader) => {
    if (field === ACTION_RESULT.outputFiles) {
      files.push(reader.readMessage(readFile, { path: "", digest: "", size: 0 }));
    }
  }, []);
}
