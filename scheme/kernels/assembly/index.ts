// AssemblyScript, compiled by scripts/build-kernels.js. scheme/kernels/simd.ts declares these exports for TypeScript.
export { add, addChecked, allBelow, subtract, weightedSum } from './elementwise';
export { multiply, toMontgomery, transformStage } from './products';
export { clippedCount, quantise32, quantise64 } from './quantise';
