//! The layout, what entries mask, and what they cost.

use super::*;
use crate::code::block::Chip;
use crate::defects::{DefectKind, DefectMap, DefectRun, Recipe};
use crate::testing::{generated_map, generator, levels, random_bytes};

fn stuck(cell: u32, level: u8) -> Defect {
    Defect { cell, range: LevelRange::stuck(level) }
}

#[test]
fn an_entry_of_a_64_byte_line_has_nine_address_bits_and_a_replacement() {
    let code = PointerCode::new(levels(2), 64, 6).unwrap();
    assert_eq!(code.cells(), 512 + 60);
    let cells = code.encode(&[0; 64], &[stuck(5, 1)]).unwrap();
    assert_eq!((cells[5], &cells[512..522]), (1, &[1, 0, 1, 0, 0, 0, 0, 0, 0, 0][..]));
    assert_eq!(code.decode(&cells), [0; 64]);
    assert_eq!(PointerCode::new(levels(2), 64, 769).unwrap_err(), 768);
}

#[test]
fn defective_entries_are_passed_over() {
    let code = PointerCode::new(levels(2), 64, 3).unwrap();
    // The first entry cannot spell 5, and the second cannot hold a 0.
    let defects = [stuck(5, 1), stuck(512, 0), stuck(531, 1)];
    assert_eq!(code.decode(&code.encode(&[0; 64], &defects).unwrap()), [0; 64]);
    assert_eq!(code.encode(&[0; 64], &[&defects[..], &[stuck(533, 1)]].concat()), Err(CannotMask));
    assert!(code.encode(&[0; 64], &[&defects[..], &[stuck(533, 0)]].concat()).is_ok());
}

#[test]
fn a_cell_that_a_dead_entry_harms_takes_a_later_one() {
    let dead_entry: Vec<Defect> = (512..522).map(|cell| stuck(cell, 1)).collect();
    let code = |entries| PointerCode::new(levels(2), 64, entries).unwrap();
    assert_eq!(code(1).encode(&[0; 64], &dead_entry), Err(CannotMask));
    assert_eq!(code(2).decode(&code(2).encode(&[0; 64], &dead_entry).unwrap()), [0; 64]);
}

#[test]
fn what_is_encoded_fits_its_cells_and_decodes() {
    let mut random = generator(8);
    let sparse = [2, 3, 4, 6, 16, 255, 256].map(|count| (count, 0.03));
    for (count, rate) in sparse.into_iter().chain([(4, 0.2), (256, 0.3)]) {
        let recipe = Recipe::new(rate, DefectKind::Mixed).with_seed(random.word());
        let (map, mut defects) = (generated_map(count, recipe), Vec::new());
        let code = PointerCode::sized_for(&Chip::unaged(&map, None).for_messages(67));
        let mut masked = 0;
        for block in 0..300 {
            map.defects_in(block * 10_000, code.cells() as u32, &mut defects);
            let data = if block % 3 == 0 { vec![0; 67] } else { random_bytes(&mut random, 67) };
            if let Ok(cells) = code.encode(&data, &defects) {
                assert!(defects.iter().all(|it| it.range.contains(cells[it.cell as usize])));
                assert_eq!(code.decode(&cells), data, "{count} levels");
                masked += 1;
            }
        }
        assert!(masked > 240, "{count} levels: {masked}");
    }
}

#[test]
fn one_entry_masks_one_defect_in_the_data_or_in_itself() {
    let (code, mut random) = (PointerCode::new(levels(4), 64, 1).unwrap(), generator(9));
    let data = random_bytes(&mut random, 64);
    for cell in 0..code.cells() as u32 {
        for level in 0..4 {
            assert_eq!(code.decode(&code.encode(&data, &[stuck(cell, level)]).unwrap()), data);
        }
    }
}

#[test]
fn no_figure_lies_below_the_limit() {
    let dead = |first, count| DefectRun { first, count, range: LevelRange::stuck(0) };
    let listed = |runs, tile| DefectMap::listed(levels(4), runs, tile).unwrap();
    let figure = |map: &DefectMap| {
        let chip = Chip::unaged(map, None);
        let total = PointerCode::sized_for(&chip).redundancy_in_total(&chip).0;
        assert!((chip.severity().limit_redundancy..=1.0).contains(&total), "{total}");
        total
    };
    assert_eq!(figure(&listed(vec![dead(0, 1_000_000)], Some(1_000_000))), 1.0);
    assert!(figure(&listed(vec![dead(1 << 20, 1 << 18)], Some(1 << 40))) > 0.0);
    assert_eq!(figure(&DefectMap::perfect(levels(4))), 0.0);
    // A block has 164 defects on average, and an entry takes 8 cells.
    let scattered = figure(&generated_map(4, Recipe::new(0.01, DefectKind::Floor)));
    assert!((0.074..0.1).contains(&scattered), "{scattered}");
}
