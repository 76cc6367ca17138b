import type { Rule, Rules } from './call.ts';
import { convolutionRules } from './convolution.ts';
import { elementwiseRules } from './elementwise.ts';
import { indexingRules, oneHotRules } from './indexing.ts';
import { matmulRules } from './matmul.ts';
import { movementRules } from './movement.ts';
import { averagePoolRules, maxPoolRules } from './pooling.ts';
import { randomnessRules } from './randomness.ts';
import { reductionRules } from './reductions.ts';

export type RuleSet = ReadonlyMap<string, Rule>;

const ruleSet = (...groups: readonly Rules[]): RuleSet => new Map(groups.flatMap(Object.entries<Rule>));

const everywhere = [
  elementwiseRules,
  movementRules,
  reductionRules,
  matmulRules,
  maxPoolRules,
  oneHotRules,
  randomnessRules,
];

/** The rules left out add to overlapping places, which would race on a GPU. TF.js has those ops. */
export const WEBGPU_RULES = ruleSet(...everywhere);
export const WASM_RULES = ruleSet(...everywhere, convolutionRules, averagePoolRules, indexingRules);
