# shellcheck shell=bash
# Chips that are described with their drift.

test_the_recipe_leads_from_a_confusion_matrix_to_a_mounted_chip() {
  awk '/^## From a confusion/ { on = 1 } on && /^```$/ { exit } inside { print } on && /^```sh/ { inside = 1 }' \
    "$PROJECT/docs/drift.md" >recipe
  grep -q 'psmcfs mount' recipe
  bash -euo pipefail recipe
  holds rram.img '.levels == 8 and .drift_rate == null and (.error_rate - 0.011 | fabs) < 0.0005
    and .block_error_rate <= 1e-12 and .correct_slips > 64 and .corrected_blocks == 0'
  psmcfs check rram.img --json | jq -e '.status == "clean" and .notes == []'
  # Two such drifts in a row would be too much, but for the scrub between them.
  for round in 1 2 3; do
    psmcfs scrub rram.img --json | jq -e '.corrected_blocks > 250 and .unreadable_blocks == 0'
    psmcfs drift rram.img --matrix confusion.csv --seed "$SEED$round"
  done
  psmcfs check rram.img --json | jq -e '.status == "clean" and .notes == []'
}

test_drift_beyond_the_usual_is_rewritten_and_beyond_correction_is_an_error() {
  psmcfs format img --size 1M --levels 6 --block-device --drift-rate 0.1% --drift-direction up
  holds img '.drift_rate == 0.001 and .drift_direction == "up" and .usual_slips < .correct_slips'
  psmcfs mount img m
  random_bytes 1M >data
  dd if=data of=m/disk conv=notrunc,fsync status=none
  for round in {1..24}; do
    psmcfs drift m --rate 0.015% --direction up --seed "$SEED$round"
    cmp data m/disk
  done
  holds m '.corrected_blocks > 200 and .corrected_blocks < 300'
  psmcfs drift m --rate 2% --at m/disk --offset 8K
  exits 2 'Input/output error' cmp data m/disk
}

test_bad_descriptions_of_drift_are_refused_with_their_cause() {
  printf '99,1\n2,98\n' >two.csv
  printf '99,1\n-2,98\n' >negative.csv
  exits 1 'two.csv: .*2 by 2.*--levels 2' psmcfs plan --drift-matrix two.csv
  exits 1 'negative.csv: row 2, column 1' psmcfs format img --size 1M --levels 2 --drift-matrix negative.csv
  exits 1 'absent.csv: No such file' psmcfs plan --drift-matrix absent.csv
  exits 1 'drift is too strong' psmcfs format img --size 1M --drift-rate 40%
  exits 2 'cannot be used with' psmcfs plan --drift-matrix two.csv --drift-rate 1%
  exits 2 'drift-rate' psmcfs plan --drift-direction up
  exits 2 'below 1' psmcfs plan --drift-rate 1% --block-error-rate 0
  exits 2 'auto' psmcfs plan --correct many
  [ ! -e img ]
  exits 0 'loses a block by a chance of' psmcfs format img --size 1M --drift-rate 0.1% --correct 4
  holds img '.correct == 4 and .block_error_rate > 0.5'
  exits 1 '2 by 2.*4 levels' psmcfs drift img --matrix two.csv
  exits 2 'rate' psmcfs drift img
}
