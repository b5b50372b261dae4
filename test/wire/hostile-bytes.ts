const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const BATCH = '48 0102030405060708';

/** A sound `pass` message, from which most of the others differ in one respect. */
export const SOUND = hex(`83 05 ${BATCH} 01`);

/** Small enough to pass any size limit. */
export const WRONG_SHAPES = {
  nothing: hex(''),
  JSON: Buffer.from('{"value":1}'),
  'an unknown code': hex(`83 17 ${BATCH} 01`),
  'a field too many': hex(`84 05 ${BATCH} 01 00`),
  'a field too few': hex(`82 05 ${BATCH}`),
  'a short batch': hex('83 05 47 01020304050607 01'),
  'a batch as text': hex('83 05 68 6162636465666768 01'),
  'a negative round': hex(`83 05 ${BATCH} 20`),
  'a float round': hex(`83 05 ${BATCH} fb 3ff0000000000000`),
  'a 64-bit round': hex(`83 05 ${BATCH} 1b 0000000100000000`),
  'a bignum round': hex(`83 05 ${BATCH} c2 41 01`),
  'a tagged batch': hex(`83 05 d840 ${BATCH} 01`),
  'a tagged message': hex(`d9d9f7 83 05 ${BATCH} 01`),
  'an endless array': hex(`9f 05 ${BATCH} 01 ff`),
  'a trailing byte': hex(`83 05 ${BATCH} 01 00`),
  'a map': hex('a1 01 02'),
  'a string longer than the message': hex(`85 02 ${BATCH} 01 00 5a ffffffff`),
  'an array of four thousand million': hex('9a ffffffff'),
  // cbor-x reads tag 27 as a constructor call, and gives a typed-array tag on a number that many elements.
  'a constructor call': hex('d81b 82 66 526567457870 61 61'),
  'a typed array of 1 GB': hex(`83 05 d840 1a 40000000 01`),
};

/** Each blocks or aborts an unguarded cbor-x. */
export const BOMBS = {
  'a 64 KB bignum': Buffer.concat([hex(`83 05 ${BATCH} c2 59 ffff`), Buffer.alloc(0xffff, 0xff)]),
  'four million empty maps': Buffer.concat([hex('9a 003d0900'), Buffer.alloc(4_000_000, 0xa0)]),
  'arrays nested 60,000 deep': Buffer.concat([Buffer.alloc(60_000, 0x81), hex('00')]),
};
