# shellcheck shell=bash
# `check` and `check --repair`.

fill() {
  format_mixed 12M
  psmcfs mount img m
  cp -a "$PROJECT/src" m/
  random_bytes 100K | tee data >m/victim
  psmcfs unmount m
}

test_a_damaged_file_is_named_and_the_rest_is_kept() {
  fill
  exits 0 '^clean' psmcfs check img
  break_block img 100 /victim --offset 4K
  cp img before
  exits 4 'damaged file: /victim' psmcfs check img
  cmp img before
  exits 1 '"status": "repaired"' psmcfs check img --repair --json
  exits 0 '/victim: 4096 lost bytes' psmcfs check img
  psmcfs mount img m
  diff -r "$PROJECT/src" m/src
  cmp -i 8K data m/victim
  exits 2 'Input/output error' cmp data m/victim
}

test_one_lost_copy_of_anything_loses_nothing() {
  fill
  break_block img 5000 /src
  dd if=/dev/zero of=img bs=4K count=1 conv=notrunc status=none
  exits 4 'header' psmcfs check img
  psmcfs mount img m -o ro
  diff -r "$PROJECT/src" m/src
  psmcfs unmount m
  exits 1 repaired psmcfs check img --repair
  psmcfs check img
}

test_heavy_damage_is_repaired_into_an_image_that_mounts() {
  fill
  psmcfs mount img m
  mkdir m/more
  cp -a "$PROJECT/src" m/more/
  random_bytes 2M >m/filler
  psmcfs unmount m
  # About a fifth of all blocks are hit, so some metadata is lost in every copy.
  psmcfs defects add img --defect-rate 0.0025% --defect-kind mixed --seed "$SEED"
  exits 4 '^damaged:' psmcfs check img
  exits 1 '^repaired' psmcfs check img --repair
  psmcfs check img
  psmcfs mount img m
  local file whole=0
  while read -r file; do
    if cat "$file" >copy 2>/dev/null; then
      cmp copy "$PROJECT/src/${file#*/src/}"
      whole=$((whole + 1))
    fi
  done < <(find m -type f -path '*/src/*')
  [ $whole -gt 30 ] || [ -n "$(ls m/lost+found)" ]
  echo new >m/new
}
