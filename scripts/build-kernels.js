// Compiles scheme/kernels/assembly/ to WebAssembly and embeds it in a module, so that loading the kernels needs no I/O.
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import asc from 'assemblyscript/asc';

const root = new URL('..', import.meta.url);
// Warning 112 is about passing vectors to JavaScript. They pass only between the kernels' own files.
const flags =
  '-O3 --noAssert --enable simd --runtime stub --importMemory --noExportMemory --use abort= --disableWarning 112';

let binary;
const { error } = await asc.main(
  [
    'scheme/kernels/assembly/index.ts',
    '--baseDir',
    fileURLToPath(root),
    '--outFile',
    'kernels.wasm',
    ...flags.split(' '),
  ],
  { stderr: process.stderr, writeFile: (name, contents) => void (binary = contents) },
);
if (error) {
  console.error(`The SIMD kernels did not compile: ${error.message}`);
  process.exit(1);
}

writeFileSync(
  new URL('scheme/kernels/simd-binary.generated.ts', root),
  `// Written by scripts/build-kernels.js from scheme/kernels/assembly/.
export const SIMD_BINARY: string = '${Buffer.from(binary).toString('base64')}';
`,
);
