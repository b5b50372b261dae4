// NumPy's .npy file, as far as a vector of numbers needs it: a magic, a header that is a Python dict, and the elements.
import { HushsumError } from '../../scheme/error.js';

const MAGIC = Buffer.from('\x93NUMPY', 'latin1');
/** NumPy starts the elements at a multiple of this. */
const ALIGNMENT = 64;
/** NumPy's own reader refuses a longer header. */
const MAX_HEADER_BYTES = 10_000;

const ELEMENTS = {
  f4: Float32Array,
  f8: Float64Array,
  i1: Int8Array,
  i2: Int16Array,
  i4: Int32Array,
  i8: BigInt64Array,
  u1: Uint8Array,
  u2: Uint16Array,
  u4: Uint32Array,
  u8: BigUint64Array,
  b1: Uint8Array,
};

/** What comes before `length` little-endian doubles in a .npy file. */
export function npyHeader(length: number): Buffer {
  const dict = `{'descr': '<f8', 'fortran_order': False, 'shape': (${length},), }`;
  const start = MAGIC.length + 4;
  const header = Buffer.alloc(Math.ceil((start + dict.length + 1) / ALIGNMENT) * ALIGNMENT, ' ');
  header.set([...MAGIC, 1, 0]);
  header.writeUInt16LE(header.length - start, start - 2);
  header.write(dict, start, 'latin1');
  header.write('\n', header.length - 1);
  return header;
}

export function encodeNpy(values: Float64Array): Buffer {
  return Buffer.concat([npyHeader(values.length), new Uint8Array(values.buffer, values.byteOffset, values.byteLength)]);
}

/** The elements row by row, as `ravel()` gives them. The result may alias `bytes`. `name` is for errors. */
export function decodeNpy(bytes: Uint8Array, name: string): Float32Array | Float64Array {
  const refuse = (problem: string, cure = 'numpy.save(path, array.astype("float32").ravel())'): HushsumError =>
    new HushsumError(`${name} ${problem}. Write it with ${cure}.`, 'bad-file');
  const file = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const version = file[MAGIC.length] ?? 0;
  if (file.length < 12 || !file.subarray(0, MAGIC.length).equals(MAGIC) || version < 1 || version > 3) {
    throw refuse('is not a .npy file');
  }
  const lengthBytes = version === 1 ? 2 : 4;
  const headerStart = MAGIC.length + 2 + lengthBytes;
  const start = headerStart + file.readUIntLE(MAGIC.length + 2, lengthBytes);
  const header = start <= MAX_HEADER_BYTES ? file.toString('latin1', headerStart, start) : '';
  const shape = /'shape':\s*\(([\d,\s]*)\)/.exec(header)?.[1];
  if (shape === undefined) throw refuse('has a damaged header');
  const sizes = (shape.match(/\d+/g) ?? []).map(Number);
  const type = /'descr':\s*'[<|]([a-z]\d)'/.exec(header)?.[1] ?? '';
  if (!Object.hasOwn(ELEMENTS, type)) throw refuse('holds something other than little-endian floats or integers');
  if (/'fortran_order':\s*True/.test(header) && sizes.filter((size) => size > 1).length > 1) {
    throw refuse('is stored column by column');
  }
  const Elements = ELEMENTS[type as keyof typeof ELEMENTS];
  const length = sizes.reduce((product, size) => product * size, 1);
  if (file.length - start !== length * Elements.BYTES_PER_ELEMENT) {
    throw refuse('does not have the length that its header states', 'numpy.save, and close it before it is read');
  }
  const body = file.subarray(start);
  const { buffer, byteOffset } = body.byteOffset % Elements.BYTES_PER_ELEMENT === 0 ? body : new Uint8Array(body);
  const elements = new Elements(buffer as ArrayBuffer, byteOffset, length);
  if (elements instanceof Float32Array || elements instanceof Float64Array) return elements;
  return Float64Array.from(elements as ArrayLike<number | bigint>, Number);
}
