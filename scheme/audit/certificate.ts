// Earns a stored design's certificate again.
import { auditMatrix, auditWork, MAX_AUDIT_WORK } from './audit.js';
import { designMatrix, MAX_EXTENSION_DEGREE, type KeyDesign } from '../designs/design.js';
import { isIrreducible } from '../field/extension-field.js';
import { hasOrder, isPrime } from '../field/prime-field.js';
import {
  baselineSourceKeyRate,
  colludingSets,
  cyclicSourceKeyRate,
  dimensions,
  isFeasible,
  optimalSourceKeyRate,
  recoverySourceKeyRate,
  type Shape,
} from '../designs/rates.js';
import { failureBits, isAdmissibleGamma, REQUIRED_FAILURE_BITS } from '../designs/vandermonde.js';

const RATES = { vandermonde: optimalSourceKeyRate, cyclic: cyclicSourceKeyRate, baseline: baselineSourceKeyRate };

/** Earns a design's certificate again from its public constants. Returns what is wrong with it, or null. */
export function certificateFault(shape: Shape, design: KeyDesign, p: number, recovery: boolean): string | null {
  const { name, sourceKeyRate: R, certificate } = design;
  const { n } = dimensions(shape);
  if (!isFeasible(shape)) return `no design can withstand ${shape.collusion} colluders in this fleet`;
  if (!isPrime(p) || p <= n) return `${p} is not a prime above the number of devices`;
  if (recovery && name !== 'cyclic') return `recovery needs cyclic keys, not ${name}`;
  const needed = recovery ? recoverySourceKeyRate(shape) : RATES[name](shape);
  if (R !== needed) return `the source key rate is ${R}, but this design needs ${needed}`;

  if (name !== 'vandermonde') {
    if (certificate.kind !== 'proof' || design.extensionDegree !== 1 || design.modulus) {
      return `${name} keys rest on a proof, in the base field`;
    }
    return name === 'baseline' || hasOrder(design.omega ?? 0, n, p) ? null : `ω does not have order ${n}`;
  }

  const { gamma = [], modulus = [0], extensionDegree: B } = design;
  const fits = (element: number[]): boolean =>
    element.length === B && element.every((symbol) => Number.isInteger(symbol) && symbol >= 0 && symbol < p);
  if (B > MAX_EXTENSION_DEGREE || !fits(gamma) || !fits(modulus)) return `γ or the modulus does not fit GF(p^${B})`;
  if (!isAdmissibleGamma(gamma)) return 'γ is 0 or 1';

  if (certificate.kind === 'bound') {
    const bits = failureBits(shape, R, p, B);
    const claimed = Math.max(certificate.failureBits, REQUIRED_FAILURE_BITS);
    if (bits < claimed) return `GF(p^${B}) does not bound the chance of a leak by 2^-${claimed}`;
    if (!isIrreducible(modulus, p)) return 'the modulus is not irreducible';
    // A uniform γ lands there with probability below 2^−64, and the bound says nothing of a chosen one.
    return gamma.slice(1).some(Boolean) ? null : 'γ lies in the base field, so it was not drawn at random';
  }

  if (certificate.kind !== 'audit' || B !== 1) return 'vandermonde keys need an audit in the base field, or a bound';
  if (auditWork(shape, R) > MAX_AUDIT_WORK || certificate.colludingSets !== colludingSets(shape)) {
    return 'the dealer cannot have audited every colluding set';
  }
  const { correct, leaks } = auditMatrix({ ...shape, prime: p, columns: R, matrix: designMatrix(shape, design, p) });
  if (correct && leaks.length === 0) return null;
  return `γ = ${gamma[0]} fails the exhaustive audit`;
}
