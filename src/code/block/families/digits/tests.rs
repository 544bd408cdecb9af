//! The digit code's arithmetic, and layouts of every shape.

use super::*;
use crate::code::block::families::layered::Mask;
use crate::code::block::tests::mixed_map;
use crate::testing::{levels, random_bytes};

fn by_hand(count: u32, bytes: usize, mask: Mask, interleaved: bool) -> Digits {
    let masks = vec![mask; bases(levels(count)).len()];
    let least = (message_bits(bytes) as f64 / levels(count).bits()) as u32 + mask.digits;
    let layout = |cells| MaskLayout { cells, masks: masks.clone(), interleaved };
    (least..)
        .step_by(3)
        .find_map(|cells| Digits::new(&layout(cells), levels(count), bytes))
        .unwrap()
}

#[test]
fn digits_and_remainders_are_exact() {
    let all: Vec<u8> = (0..=255).collect();
    let mask = Mask { digits: 8, band: 32, overhang: 0, lead: 0 };
    for count in 3..=256 {
        let mut left = all.clone();
        for layer in by_hand(count, 64, mask, false).layers {
            let (mut digits, base) = (all.clone(), layer.prime.value());
            layer.take_digits(&mut left, &mut digits);
            assert!(digits.iter().all(|&digit| u16::from(digit) < base));
            let plain = all.iter().map(|it| it / layer.step % base as u8);
            assert!(plain.zip(digits).take(count as usize).all(|it| it.0 == it.1), "q = {count}");
            if u32::from(base) == count {
                assert!((0..=u16::MAX).all(|it| layer.prime.reduce(it) == it % base), "{base}");
                assert!((0..=u16::MAX).all(|it| layer.prime.divide(it) == (it / base, it % base)));
            }
        }
    }
}

#[test]
fn any_layout_masks_and_decodes() {
    let mut random = crate::testing::generator(30);
    let mut masked = 0;
    for round in 0..120 {
        let count = [3, 5, 6, 12, 35, 251, 255, 162][random.below(8) as usize];
        let (band, bytes) = (32 << (round % 4), 64 + random.below(600) as usize);
        let digits = 24 + u32::from(band) / 4 + random.below(900) as u32;
        let mask = Mask {
            digits,
            band,
            overhang: random.below(32) as u16,
            lead: 12 + random.below(12) as u16,
        };
        let code = by_hand(count, bytes, mask, random.below(2) == 1);
        let (mut defects, rate) = (Vec::new(), 0.55 * f64::from(digits) / code.shape.cells as f64);
        mixed_map(count, rate, random.word()).defects_in(0, code.shape.cells as u32, &mut defects);
        let (data, check) = (random_bytes(&mut random, bytes), random.word());
        let (mut cells, mut back) = (vec![!0; code.shape.words()], vec![0; bytes]);
        code.decode(&cells, &mut back);
        if code.encode(&data, check, &defects, &mut cells).is_ok() {
            assert!(code.shape.masks(&cells, &defects), "round {round}");
            assert_eq!(
                (code.decode(&cells, &mut back), back),
                (Some(check), data),
                "round {round}"
            );
            masked += 1;
        }
    }
    assert!(masked >= 100, "{masked}");
}

#[test]
fn refuses_layouts_that_describe_no_code() {
    let mask = Mask { digits: 40, band: 32, overhang: 8, lead: 8 };
    let builds = |cells, masks: &[Mask]| {
        Digits::new(&MaskLayout { cells, masks: masks.into(), interleaved: true }, levels(6), 64)
            .is_some()
    };
    assert!(builds(270, &[mask; 2]) && !builds(260, &[mask; 2]) && !builds(270, &[mask]));
    assert!(!builds(30, &[mask; 2]) && !builds(u32::MAX, &[mask; 2]));
    for odd in [
        Mask { band: 48, ..mask },
        Mask { band: 256, ..mask },
        Mask { digits: 0, ..mask },
        Mask { lead: 40, ..mask },
    ] {
        assert!(!builds(270, &[mask, odd]));
    }
}
