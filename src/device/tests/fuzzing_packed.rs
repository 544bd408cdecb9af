//! Forged codes and defect maps, as a header, a saved code or a layer holds them, are refused or work.

use super::*;
use crate::base::checksum::xxh3;
use crate::code::block::{Chip, Correction, fit};
use crate::defects::ArrayShape;
use crate::device::fuzzing::{awkward_number, fuzz, mutate_packed};
use crate::testing::{levels, random_bytes};

const MAGIC: &[u8] = b"PSMCODE\n";

/// The packed levels, message bytes and spec of a code of each kind.
fn codes() -> Vec<Vec<u8>> {
    let sized = |(name, correct): (CodeName, u32)| {
        let count = if name == CodeName::Digits { 6 } else { 8 };
        let map = generated_map(count, Recipe::new(0.004, DefectKind::Floor));
        let chip = Chip::unaged(&map, None).for_messages(64).sampled_by(64);
        let saved = fit(&chip, name, &Correction::of_cells(correct))
            .unwrap()
            .ladder
            .into_first()
            .to_bytes();
        saved[MAGIC.len()..saved.len() - 8].to_vec()
    };
    let names = CodeName::CANDIDATES.map(|name| (name, 0));
    let of_version_1 = [
        b"\x08\xFB\x00\x10\x00\xAF\x03\x05\x04\x03\x00".to_vec(),
        b"\x06\xFB\x00\x10\x01\xFB\x24\x32\x02\x98\x64".to_vec(),
    ];
    names.into_iter().chain([(CodeName::Planes, 2)]).map(sized).chain(of_version_1).collect()
}

fn load(fields: &[u8]) -> Option<BlockCode> {
    let covered = [MAGIC, fields].concat();
    BlockCode::from_bytes(&[&covered[..], &xxh3(&covered).to_le_bytes()].concat()).ok()
}

#[test]
fn a_forged_code_is_refused_or_gives_back_what_it_took() {
    let codes = codes();
    assert!(codes.iter().all(|fields| load(fields).is_some()));
    fuzz(1000, |random| {
        let fields = &codes[random.below(codes.len() as u64) as usize];
        let Some(code) = load(&mutate_packed(random, fields)) else { return false };
        let recipe = Recipe::new(2.0 / f64::from(code.cells_per_block()), DefectKind::Floor);
        let map = DefectMap::generated(code.levels(), recipe.with_seed(random.word())).unwrap();
        let (mut cells, mut defects) = (code.blank_cells(), Vec::new());
        map.defects_in(0, code.cells_per_block(), &mut defects);
        let _ = (code.description(), code.mask_redundancy(), code.load(&defects));
        let (data, mut back) =
            (random_bytes(random, code.message_bytes()), vec![0; code.message_bytes()]);
        if code.encode_bytes(&data, &defects, &mut cells).is_ok() {
            assert!(code.decode_bytes(&cells, &mut back) == Ok(0) && back == data, "{code:?}");
        }
        // One wrong cell leads a code with parity into its correction.
        let mut held = cells.to_levels();
        let cell = random.below(held.len() as u64) as usize;
        held[cell] = random.below(code.levels().count().into()) as u8;
        let cells = crate::cell::Cells::from_levels(code.levels(), &held).unwrap();
        assert!(code.decode_bytes(&cells, &mut back).is_err() || back == data, "{code:?}");
        true
    });
}

#[test]
fn a_forged_layer_is_refused_or_is_a_map() {
    let runs = || listed(&[(3, 2), (40, 30), (90, 1)], 1).runs().to_vec();
    let layers = [
        Ok(generated_map(4, Recipe::new(0.25, DefectKind::Mixed))),
        DefectMap::listed(levels(4), runs(), None),
        DefectMap::listed(levels(4), runs(), Some(1000)),
        DefectMap::of_array(levels(4), runs(), ArrayShape::new(20, 50).unwrap()),
    ];
    let layers = layers.map(|map| map.unwrap().to_bytes());
    fuzz(5000, |random| {
        let layer = &layers[random.below(4) as usize];
        let Some(map) = DefectMap::from_bytes(&mutate_packed(random, layer)) else { return false };
        // No medium has more cells than this.
        let (first, mut defects) = (awkward_number(random, 0) % (1 << 52), Vec::new());
        map.defects_in(first, 256, &mut defects);
        assert!(defects.is_sorted_by(|one, next| one.cell < next.cell));
        assert!(defects.iter().all(|it| it.cell < 256 && it.range.max() <= map.levels().top()));
        assert!(map.stretch_at(first).is_none_or(|stretch| stretch.cells.contains(&first)));
        let _ = (map.shares_within(first + 1), map.check_fits(first), map.draw_range(random));
        assert!(DefectMap::from_bytes(&map.to_bytes()).is_some());
        true
    });
}
