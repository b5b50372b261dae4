// Chooses a key design for a fleet, draws its parameters, and certifies it.
import { auditMatrix, auditWork } from '../audit/audit.js';
import { baselineMatrix, baselinePadSource } from './baseline.js';
import { cyclicMatrix, cyclicPadSource } from './cyclic.js';
import { HushsumError } from '../error.js';
import { drawModulus, ExtensionField } from '../field/extension-field.js';
import { primeFor, rootOfUnity } from '../field/prime-field.js';
import { multiplyMatrices } from '../kernels/kernels.js';
import type { PadSource } from './pad-source.js';
import type { RandomBytes } from '../field/random.js';
import {
  baselineSourceKeyRate,
  colludingSets,
  cyclicSourceKeyRate,
  dimensions,
  isFeasible,
  maxCollusion,
  optimalSourceKeyRate,
  recoverySourceKeyRate,
  type Shape,
} from './rates.js';
import { extensionPadSource } from './vandermonde-extension.js';
import { drawGamma, failureBits, leastExtensionDegree, vandermondeMatrix } from './vandermonde.js';

export type DesignName = 'vandermonde' | 'cyclic' | 'baseline';
export type DesignChoice = 'auto' | DesignName;

/** Why a design's pads are safe. docs/scheme.md has the arguments. */
export type Certificate =
  | { kind: 'proof' }
  /** Every party was checked against each of this many sets. */
  | { kind: 'audit'; colludingSets: number }
  /** A random γ leaks with probability at most 2^−failureBits. */
  | { kind: 'bound'; failureBits: number };

interface DesignTerms {
  name: DesignName;
  sourceKeyRate: number;
  /** B: the dealer works in GF(p^B). 1 unless the certificate is a bound. */
  extensionDegree: number;
  certificate: Certificate;
}

/** What the dealer will do, known before anything is drawn. */
export interface DesignPlan extends DesignTerms {
  warnings: string[];
}

/** The public description of H. It is plain JSON, and the manifest holds it as it is. */
export interface KeyDesign extends DesignTerms {
  /** Cyclic only: the root of unity. */
  omega?: number;
  /** Vandermonde only: γ as B coefficients, the constant first. */
  gamma?: number[];
  /** When B > 1: the field's modulus without its leading x^B, the constant first. */
  modulus?: number[];
}

/** A few seconds of auditing. Counting work, not time, gives a fleet the same kind of certificate on any machine. */
const MAX_DEALER_AUDIT_WORK = 3e8;
/** Above this degree `auto` spends up to T more source key symbols on the cyclic design instead. */
const MAX_AUTO_EXTENSION_DEGREE = 32;
/** Finding a modulus takes time in B^3 and more. */
export const MAX_EXTENSION_DEGREE = 256;
/** Multiplications per dealt symbol from which dealing is slow enough to mention: about a tenth of a second. */
const SLOW_DEALING_WORK = 1e8;
/** With a 31-bit prime nearly every first draw passes. */
const MAX_GAMMA_DRAWS = 64;

const shown = (count: number): string => count.toLocaleString('en');

export function chooseDesign(shape: Shape, options: { choice: DesignChoice; recovery: boolean }): DesignPlan {
  const { choice, recovery } = options;
  const { U, T, n } = dimensions(shape);
  if (!isFeasible(shape)) {
    throw new HushsumError(
      U < 2
        ? 'A single relay could work out the sum just as the server does. Use at least 2 relays.'
        : `Collusion is ${T}, but these relays and devices allow at most ${maxCollusion(shape.clusters)}. Lower it or add a relay.`,
      'unsuitable-design',
    );
  }
  if (recovery) {
    if (choice === 'auto' || choice === 'cyclic') return proved('cyclic', recoverySourceKeyRate(shape));
    throw new HushsumError(
      `Recovery works only with cyclic keys. To use ${choice} keys turn recovery off.`,
      'unsuitable-design',
    );
  }
  if (choice === 'baseline') return proved('baseline', baselineSourceKeyRate(shape));

  const R = optimalSourceKeyRate(shape);
  const cyclic = proved('cyclic', cyclicSourceKeyRate(shape));
  if (choice === 'cyclic' || (choice === 'auto' && cyclic.sourceKeyRate === R)) return cyclic;

  const plan = planVandermonde(shape, R, primeFor(n));
  const B = plan.extensionDegree;
  if (choice === 'auto' && B > MAX_AUTO_EXTENSION_DEGREE) {
    cyclic.warnings.push(
      `Keys at the paper's rate of ${shown(R)} would need GF(p^${B}), so these are cyclic, ${shown(cyclic.sourceKeyRate - R)} above it. Pads and messages are the same size either way.`,
    );
    return cyclic;
  }
  if (B > MAX_EXTENSION_DEGREE) {
    throw new HushsumError(
      `Vandermonde keys for this fleet need GF(p^${B}), and the limit is GF(p^${MAX_EXTENSION_DEGREE}). Use cyclic keys (source key rate ${shown(cyclic.sourceKeyRate)} instead of ${shown(R)}), or lower the collusion.`,
      'unsuitable-design',
    );
  }
  const work = n * (2 * R + 3 * B);
  if (B > MAX_AUTO_EXTENSION_DEGREE || (B > 1 && work > SLOW_DEALING_WORK)) {
    plan.warnings.push(
      `Dealing will take time: these keys live in GF(p^${B}) and cost about ${shown(work)} multiplications per symbol. Cyclic keys are quicker, at a source key rate of ${shown(cyclic.sourceKeyRate)} instead of ${shown(R)}.`,
    );
  }
  return plan;
}

function proved(name: DesignName, sourceKeyRate: number): DesignPlan {
  return { name, sourceKeyRate, extensionDegree: 1, certificate: { kind: 'proof' }, warnings: [] };
}

function planVandermonde(shape: Shape, R: number, p: number): DesignPlan {
  const audited = auditWork(shape, R) <= MAX_DEALER_AUDIT_WORK;
  const extensionDegree = audited ? 1 : leastExtensionDegree(shape, R, p);
  const certificate: Certificate = audited
    ? { kind: 'audit', colludingSets: colludingSets(shape) }
    : { kind: 'bound', failureBits: failureBits(shape, R, p, extensionDegree) };
  return { name: 'vandermonde', sourceKeyRate: R, extensionDegree, certificate, warnings: [] };
}

/** Fixes the design's public constants, and earns the certificate that the plan promised. */
export function certifyDesign(shape: Shape, plan: DesignPlan, p: number, random: RandomBytes): KeyDesign {
  const { name, sourceKeyRate: R, extensionDegree, certificate } = plan;
  const { n } = dimensions(shape);
  const terms = { name, sourceKeyRate: R, extensionDegree, certificate };
  if (name === 'baseline') return terms;
  if (name === 'cyclic') return { ...terms, omega: rootOfUnity(n, p) };

  if (certificate.kind === 'bound') {
    // The bound depends on the prime, so it is worked out again for the one in use.
    const B = leastExtensionDegree(shape, R, p);
    return {
      ...terms,
      extensionDegree: B,
      certificate: { kind: 'bound', failureBits: failureBits(shape, R, p, B) },
      gamma: Array.from(drawGamma(B, p, random)),
      modulus: drawModulus(B, p, random),
    };
  }
  for (let draw = 0; draw < MAX_GAMMA_DRAWS; draw++) {
    const gamma = drawGamma(1, p, random)[0]!;
    const audit = auditMatrix({ ...shape, prime: p, columns: R, matrix: vandermondeMatrix(n, R, gamma, p) });
    if (audit.correct && audit.leaks.length === 0) return { ...terms, gamma: [gamma] };
  }
  throw new HushsumError(
    `No γ mod ${p} passed the audit in ${MAX_GAMMA_DRAWS} draws. Use cyclic keys.`,
    'unsuitable-design',
  );
}

/** The field in which the design's ranks hold. Of degree 1 it is just the integers mod p. */
export function fieldOf(design: KeyDesign, p: number): ExtensionField {
  return new ExtensionField(p, design.modulus ?? [0]);
}

/** H as n rows of R symbols. */
export function designMatrix(shape: Shape, design: KeyDesign, p: number): Uint32Array {
  const { n } = dimensions(shape);
  if (design.extensionDegree > 1) throw new RangeError('H has no form mod p when it lives in an extension field');
  switch (design.name) {
    case 'baseline':
      return baselineMatrix(n, p);
    case 'cyclic':
      return cyclicMatrix(n, design.sourceKeyRate, design.omega!, p);
    case 'vandermonde':
      return vandermondeMatrix(n, design.sourceKeyRate, design.gamma![0]!, p);
  }
}

export function padSourceFor(shape: Shape, design: KeyDesign, p: number): PadSource {
  const { n } = dimensions(shape);
  const R = design.sourceKeyRate;
  if (design.name === 'baseline') return baselinePadSource(n, p);
  if (design.name === 'cyclic') return cyclicPadSource(n, R, design.omega!, p);
  if (design.extensionDegree > 1) return extensionPadSource(n, R, Uint32Array.from(design.gamma!), fieldOf(design, p));
  const H = designMatrix(shape, design, p);
  return { granule: 1, expand: (source, width, pads) => multiplyMatrices(pads, H, source, n, R, width, p) };
}
