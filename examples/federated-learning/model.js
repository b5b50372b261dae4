// @ts-check
// Softmax regression. A model holds, for each class, a weight for each feature and then a bias.

/** @typedef {import('./data.js').Row} Row */
/** @typedef {{ values: Float64Array, weight: number }} Update */

const LEARNING_RATE = 0.02;
/** No element of an update is larger than this, so every update fits the channel. */
export const UPDATE_BOUND = 1;

/** @param {Float64Array} model @param {number[]} features */
function scores(model, features) {
  const width = features.length + 1;
  return Array.from({ length: model.length / width }, (_, label) =>
    features.reduce((sum, x, column) => sum + x * model[label * width + column], model[(label + 1) * width - 1]),
  );
}

/**
 * What one pass of gradient descent over a device's rows changes in the model, weighted by their number.
 * @param {Float64Array} model @param {Row[]} rows @returns {Update}
 */
export function localUpdate(model, rows) {
  const local = model.slice();
  for (const { features, label } of rows) {
    const width = features.length + 1;
    const raw = scores(local, features);
    const highest = Math.max(...raw);
    const odds = raw.map((score) => Math.exp(score - highest));
    const total = odds.reduce((sum, each) => sum + each);
    odds.forEach((each, guess) => {
      const step = LEARNING_RATE * (Number(guess === label) - each / total);
      features.forEach((x, column) => (local[guess * width + column] += step * x));
      local[(guess + 1) * width - 1] += step;
    });
  }
  const change = local.map((value, index) => value - model[index]);
  const excess = change.reduce((most, value) => Math.max(most, Math.abs(value) / UPDATE_BOUND), 1);
  return { values: change.map((value) => value / excess), weight: rows.length };
}

/** @param {Float64Array} model @param {Float64Array} change */
export function moved(model, change) {
  return model.map((value, index) => value + change[index]);
}

/** What a server that saw every update would compute. @param {Update[]} updates */
export function plainMean(updates) {
  const total = updates.reduce((sum, { weight }) => sum + weight, 0);
  return updates[0].values.map(
    (_, index) => updates.reduce((sum, { values, weight }) => sum + weight * values[index], 0) / total,
  );
}

/** In per cent. @param {Float64Array} model @param {Row[]} rows */
export function accuracy(model, rows) {
  const right = rows.filter(({ features, label }) => {
    const each = scores(model, features);
    return each.indexOf(Math.max(...each)) === label;
  });
  return (100 * right.length) / rows.length;
}
