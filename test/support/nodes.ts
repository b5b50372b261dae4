import { onTestFinished } from 'vitest';
import { LoopbackNodes, type NodeHooks } from '../../firmware-sim/loopback/nodes.js';

/** Real nodes in the test's own process, stopped when it ends. */
export function testNodes(hooks: NodeHooks = {}) {
  const nodes = new LoopbackNodes(hooks);
  onTestFinished(() => nodes.stopAll());
  return nodes;
}
