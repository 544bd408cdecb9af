# shellcheck shell=bash
# The contract of the commands that only print.

test_info_and_plan_agree_with_their_formulas() {
  psmcfs format img --size 16M --levels 8 --defect-rate 2% --defect-level 3
  holds img '.format_version == 3 and .levels == 8 and .size_bytes == 16777216 and .retired_blocks == 0
    and .corrected_cells == 0 and (.defect_rate - 0.02 | fabs) < 0.0002
    and (.code_redundancy - (1 - 32768 / (.cells_per_block * 3)) | fabs) < 1e-12
    and (.total_redundancy - (1 - 8 * .size_bytes / (.cells * 3)) | fabs) < 1e-12
    and (.limit_redundancy - .defect_rate * (8 / 5 | log) / (8 | log) | fabs) < 1e-9'
  holds img ".defects == $(psmcfs defects export img | tail -n +2 | wc -l)"
  psmcfs plan --levels 8 --defect-rate 2% --defect-level 3 --json >plan.json
  holds img "[.code, .code_redundancy] == $(jq -c '[.codes[] | select(.feasible)] | min_by(.combined_redundancy) | [.name, .code_redundancy]' plan.json)"
}

test_a_closed_pipe_ends_output_quietly() {
  format_mixed 1G
  psmcfs defects export img 2>errors | head -n 1 >first
  psmcfs cells img --first 0 --count 1G 2>>errors | head -n 1 >>first
  equal "$(cat first errors)" $'cell,min,max\ncell,level'
}

test_the_report_is_self_contained_and_keeps_text_as_text() {
  psmcfs format '<b>.img' --size 4M --defect-rate 1% --defect-kind mixed
  psmcfs report '<b>.img' --output page.html
  grep -q '&lt;b&gt;.img' page.html
  grep -q '<svg' page.html
  not grep -Eq '<b>\.img|<script|(src|href)=.?(https?:)?//' page.html
}

test_man_page_completions_and_logging() {
  psmcfs man >page.1
  MANWIDTH=100 man --warnings ./page.1 >page 2>complaints
  grep -q 'psmcfs defects add' page
  equal "$(cat complaints)" ''
  psmcfs completions bash >script
  bash -c 'source ./script && complete -p psmcfs'
  format_mixed 1M
  RUST_LOG=info mount_in_foreground 2>messages
  psmcfs unmount m
  grep 'info: mounted' messages
}
