# shellcheck shell=bash
# What `format` and `plan` promise on awkward maps.

dead_cells() {
  printf 'cell,min,max\n%s,0,0\n' "$1" >map.csv
}

fills_twice() {
  psmcfs mount img m
  for stream in first second; do
    random_bytes "$1" $stream >data
    dd if=data of=m/disk bs=1M conv=notrunc,fsync status=none
  done
  remount
  cmp data m/disk
  psmcfs unmount m
}

test_a_map_that_does_not_fit_is_told_a_size_that_does() {
  dead_cells 0-99999999
  exits 1 'fits with --size [0-9]+M' psmcfs format img --size 4M --block-device --defects map.csv
  local size
  size=$(psmcfs format img --size 4M --block-device --defects map.csv 2>&1 | grep -o '[0-9]*M$' || true)
  psmcfs format img --size "$size" --block-device --defects map.csv
  holds img '.given_up_blocks > 6000 and .spare_blocks >= 128 and (.blocks_sampled | not)'
  fills_twice "$size"
  psmcfs report img --output report.html
  grep -Eq '6,[0-9]{3} given up' report.html
}

test_a_tile_that_is_mostly_dead_is_told_a_tile_that_is_not() {
  dead_cells 0-999999
  exits 1 'fits with --tile 2500000' psmcfs format img --size 4M --defects map.csv --tile 1000000
  exits 1 'no code serves' psmcfs plan --defects map.csv --tile 1000000
  not grep -e --tile <<<"$(psmcfs format img --size 4M --defects map.csv --array 1000x1000 2>&1)"
  psmcfs format img --size 4M --block-device --defects map.csv --tile 2500000 --spare 0
  fills_twice 4M
}

test_a_small_map_without_a_tile_is_pointed_out() {
  dead_cells 5-9
  exits 0 'the rest is perfect' psmcfs format img --size 16M --defects map.csv
  psmcfs format img --force --size 16M --defects map.csv --tile 8192 2>notes
  not grep perfect notes
}

test_a_large_disk_with_dead_areas_is_counted_exactly() {
  { echo cell,min,max && seq 50000000 99999989 40000000000 | awk '{ printf "%s-%.0f,0,0\n", $1, $1 + 262143 }'; } >map.csv
  for size in 11G 13G; do psmcfs plan --defects map.csv --size $size --json; done >plans
  jq -es 'map(.chosen as $name | .limit_redundancy as $limit | .codes[] | select(.name == $name)
      | select((.sampled | not) and .blocks_given_up > $limit and .blocks_given_up < 1.1 * $limit))
    | length == 2 and .[0].description == .[1].description' plans
}

test_spares_follow_the_flag_and_cost_little_without_it() {
  psmcfs format img --size 4G --defect-rate 1%
  holds img '.total_redundancy - .code_redundancy < 0.012'
  psmcfs format img --force --size 4G --spare 10%
  holds img '.spare_blocks / (.size_bytes / 4096) | . >= 0.1 and . < 0.1001'
}

test_a_lost_map_is_repaired_at_the_cost_of_the_data() {
  psmcfs format img --size 1T --block-device
  psmcfs mount img m
  echo data | dd of=m/disk conv=notrunc status=none
  local block cells
  block=$(psmcfs locate m --offset 0 --json | jq .physical_block)
  cells=$(psmcfs info m --json | jq .cells_per_block)
  psmcfs unmount m
  # Zero every block near the two places where the map's copies went.
  python3 - "$block" "$cells" "$(psmcfs info img --json | jq .physical_blocks)" <<'END'
import sys
block, cells, blocks = map(int, sys.argv[1:])
start, size = 4096 + -(-4 * blocks // 4096) * 4096, 16 * -(-cells // 64)
with open("img", "r+b") as image:
    for first in (block, blocks // 2):
        image.seek(start + first * size)
        image.write(bytes(40 * size))
END
  exits 4 'bytes 0 to 1099511627775 are unreadable' psmcfs check img
  exits 1 '^repaired' psmcfs check img --repair
  exits 0 '1099511627776 lost bytes' psmcfs check img
  [ "$(du -m img | cut -f1)" -lt 8 ]
}

test_the_heat_map_shows_one_bad_sector_in_a_gibibyte() {
  dead_cells 1000003000-1000005047
  psmcfs format img --size 1G --defects map.csv
  psmcfs report img --output report.html
  [ "$(sed -n '/class="heat defects"/,/<\/svg>/p' report.html | grep -c '<path class="s[1-9]"')" = 1 ]
}
