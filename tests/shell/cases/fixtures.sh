# shellcheck shell=bash
# Images of every released format version open whole.

test_released_images_read_and_take_writes() {
  local fixture folder count=0
  for fixture in "$PROJECT"/tests/fixtures/*/*.img.gz; do
    echo "$fixture"
    gunzip <"$fixture" >img
    describe_image | diff "${fixture%.img.gz}.txt" -
    psmcfs check img
    psmcfs mount img m
    folder=${fixture%/*}
    holds m ".format_version == ${folder##*/v}"
    random_bytes 5000 >data
    dd if=data of=m/disk conv=notrunc status=none
    remount
    [[ $fixture = */none.img.gz ]] || cmp -n 5000 data m/disk
    psmcfs unmount m
    psmcfs check img
    count=$((count + 1))
  done
  [ $count -ge 44 ]
}
