// From a promise of differential privacy to a scale of noise. Sections are those of Canonne, Kamath and Steinke,
// "The Discrete Gaussian for Differential Privacy" (arXiv:2004.00010).
import { exactScale, type Distribution } from './distribution.js';

/** What may be spent: ε of pure privacy with Laplace noise, or ρ of zero-concentrated privacy with Gaussian. Both add up. */
export interface Budget {
  distribution: Distribution;
  amount: number;
}

/** The search for the best Rényi order α covers α − 1 from e^−20 to e^40. */
const LOG_ORDERS = { least: -20, most: 40 };
const SEARCH_STEPS = 100;

/**
 * The largest ρ for which ρ-zCDP gives (ε, δ)-DP. By section 2.3 it does if, for some order α > 1,
 * δ ≥ exp((α − 1)(αρ − ε)) · (1 − 1/α)^α / (α − 1). Every α gives a sound ρ, so a poor search could only add noise.
 */
export function rhoFor(epsilon: number, delta: number): number {
  const rhoAt = (logExcess: number): number => {
    const excess = Math.exp(logExcess);
    const slack = (Math.log(delta) + Math.log1p(excess)) / excess + Math.log1p(1 / excess);
    return (epsilon + slack) / (1 + excess);
  };
  let { least, most } = LOG_ORDERS;
  for (let step = 0; step < SEARCH_STEPS; step++) {
    const third = (most - least) / 3;
    if (rhoAt(least + third) < rhoAt(most - third)) least += third;
    else most -= third;
  }
  return rhoAt(least);
}

export function budgetFor(epsilon: number, delta: number | null): Budget {
  if (delta === null) return { distribution: 'laplace', amount: epsilon };
  return { distribution: 'gaussian', amount: rhoFor(epsilon, delta) };
}

/**
 * The scale at which a release spends `share` of the budget, when one device can move up to `symbols` of its symbols by
 * `reach` each. Laplace noise spends ε = Δ₁ / scale, and Gaussian noise ρ = Δ₂² / (2·scale²).
 */
export function scaleFor({ distribution, amount }: Budget, share: number, symbols: number, reach: number): number {
  const spent = amount * share;
  return exactScale(reach * (distribution === 'laplace' ? symbols / spent : Math.sqrt(symbols / (2 * spent))));
}
