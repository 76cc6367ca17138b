/** What a settings file says of the model's loss. This part needs TF.js. */
import {
  AbsCriterion,
  BCECriterion,
  ClassNLLCriterion,
  CrossEntropyCriterion,
  HuberCriterion,
  MSECriterion,
} from '../../shared/model/losses/criteria.ts';
import type { Criterion } from '../../shared/model/losses/criterion.ts';
import { construct, type Classes, type TrainSettingsFile } from './settings-file.ts';

const CRITERIA: Classes<Criterion> = {
  AbsCriterion,
  BCECriterion,
  ClassNLLCriterion,
  CrossEntropyCriterion,
  HuberCriterion,
  MSECriterion,
};

export function criterionIn(file?: TrainSettingsFile): Criterion | undefined {
  return file?.criterion && construct(file.criterion, CRITERIA);
}
