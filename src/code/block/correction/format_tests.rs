//! docs/format-correction.md against the code: its test vectors, and its words on real blocks.

use super::parity::bch_for;
use super::{Parity, ParitySpec};
use crate::base::stored;
use crate::cell::Cells;
use crate::cell::packed::Shape;
use crate::code::block::{BlockCode, Chip, CodeName, CodeSpec, Correction, fit};
use crate::defects::{DefectKind, Recipe};
use crate::testing::{generated_map, generator, levels};

const PAGE: &str = include_str!("../../../../docs/format-correction.md");

fn vector(count: u32, body_cells: u32, strength: u32, tail_cells: u32) -> String {
    let held: Vec<u8> = (0..body_cells).map(|cell| (cell * cell % count) as u8).collect();
    let body = Cells::from_levels(levels(count), &held).unwrap();
    let spec = ParitySpec { strength, tail_cells, usual_bits: 0, uneven_cells: 0 };
    let parity = Parity::new(spec, body.shape, usize::MAX).unwrap();
    let mut cells = Cells::blank(Shape { cells: (body_cells + tail_cells) as usize, ..body.shape });
    let copy = |_: &[_], words: &mut [u64]| {
        words.copy_from_slice(&body.words);
        Ok(())
    };
    parity.encode(&[], &mut cells.words, copy).unwrap();
    let tail: String = cells.to_levels()[held.len()..].iter().map(u8::to_string).collect();
    let bch = bch_for(body.shape, tail_cells as usize, strength as usize).unwrap();
    let (degree, parity_bits) = (bch.degree, bch.parity_bits());
    format!(
        "| {count} | {body_cells} | {strength} | {tail_cells} | {degree} | {parity_bits} | `{tail}` |"
    )
}

#[test]
fn the_page_has_the_right_vectors() {
    let mut body: &[u8] = &[3, 0xFB, 0x20, 1, 2, 0, 64, 0, 0, 0, 64, 0, 0, 0, 0];
    let parity = ParitySpec { strength: 3, tail_cells: 18, usual_bits: 1, uneven_cells: 300 };
    let (spec, mut packed) =
        (CodeSpec::corrected(&stored::take(&mut body).unwrap(), parity), Vec::new());
    stored::put(&mut packed, &spec);
    assert_eq!(BlockCode::build(spec, levels(4), 64).unwrap().cells_per_block(), 306);
    let packed = packed.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ");
    let vectors = [
        vector(2, 100, 2, 20),
        vector(4, 289, 3, 18),
        vector(6, 225, 4, 22),
        vector(8, 11_001, 5, 30),
    ];
    let missing: Vec<_> =
        vectors.into_iter().chain([packed]).filter(|it| !PAGE.contains(it)).collect();
    assert!(missing.is_empty(), "\n{}\n", missing.join("\n"));
}

#[test]
fn a_masked_block_is_the_word_that_the_page_describes() {
    let mut random = generator(1);
    for count in [2_u32, 3, 4, 6, 16] {
        let map = generated_map(count, Recipe::new(0.03, DefectKind::Mixed));
        let chip = Chip::unaged(&map, None).sampled_by(32).for_messages(64);
        let code = fit(&chip, CodeName::general(map.levels()), &Correction::of_cells(65))
            .unwrap()
            .ladder
            .into_first();
        let CodeSpec::Corrected { parity, .. } = code.spec() else { panic!("{code:?}") };
        let (mut data, mut defects, mut cells) = ([0; 64], Vec::new(), code.blank_cells());
        let is_masked = |_: &u32| {
            random.fill(&mut data);
            map.defects_in(random.below(1 << 30), code.cells_per_block(), &mut defects);
            code.encode_bytes(&data, &defects, &mut cells).is_ok()
        };
        (0..20).find(is_masked).unwrap();
        let held = cells.to_levels();
        let (body, tail) = held.split_at(held.len() - parity.tail_cells as usize);
        let (a, b, gray) = ((count - 1).ilog2() + 1, count.ilog2(), |x: u8| u32::from(x ^ x >> 1));
        let of_body = (0..a).flat_map(|bit| body.iter().map(move |&x| gray(x) >> bit & 1));
        let of_tail =
            (0..b).flat_map(|bit| tail.iter().map(move |&x| gray(x % (1 << b)) >> bit & 1));
        let word: Vec<u32> = of_body.chain(of_tail).collect();
        let m = word.len().ilog2() + 1;
        let polynomial = [0x409, 0x805, 0x1053, 0x201B][m as usize - 10];
        let times_alpha = |it: u32| it << 1 ^ ((it >> (m - 1)) * polynomial);
        let powers: Vec<u32> = std::iter::successors(Some(1), |&it| Some(times_alpha(it)))
            .take((1 << m) - 1)
            .collect();
        for root in 1..=2 * parity.strength as usize {
            let terms = word
                .iter()
                .rev()
                .enumerate()
                .map(|(degree, bit)| bit * powers[root * degree % powers.len()]);
            assert_eq!(terms.fold(0, |sum, it| sum ^ it), 0, "{code:?}");
        }
    }
}
