//! docs/format-planes.md against the codes: its test vectors, and a decoder that follows its words.

use super::bits::bit;
use super::families::layered::{Mask, MaskLayout, bases};
use super::*;
use crate::base::checksum::xxh3;
use crate::base::seeded::{Generator, golden_walk};
use crate::cell::{Cells, Levels};
use crate::testing::generated_map;

const PAGE: &str = include_str!("../../../docs/format-planes.md");

fn counting(bytes: usize) -> Vec<u8> {
    (0..bytes).map(|index| index as u8).collect()
}

#[test]
fn the_test_vectors_hold() {
    let vectors: Vec<&str> = PAGE.split("\ncode ").skip(1).collect();
    assert_eq!(vectors.len(), 8);
    for vector in vectors {
        let numbers = |text: &str| -> Vec<u64> {
            text.split_whitespace().map_while(|it| u64::from_str_radix(it, 16).ok()).collect()
        };
        let after = |name| vector.split_once(name).map(|(_, rest)| numbers(rest));
        let mut saved = b"PSMCODE\n".to_vec();
        saved.extend(numbers(vector).into_iter().map(|byte| byte as u8));
        saved.extend(xxh3(&saved).to_le_bytes());
        let code = BlockCode::from_bytes(&saved).unwrap();
        let (data, mut cells) = (counting(code.message_bytes()), code.blank_cells());
        if let Some(hash) = after("\nhash ") {
            code.encode_bytes(&data, &[], &mut cells).unwrap();
            let first = cells.words.chunks(cells.shape.plane_words()).flat_map(|it| &it[..3]);
            assert_eq!(Some(first.copied().collect()), after("\ncells "), "{vector}");
            assert_eq!(hash, [xxh3(bytemuck::cast_slice(&cells.words))], "{vector}");
        } else {
            cells.words = after("\ncells ").unwrap();
            let (mut back, tag) = (vec![0; data.len()], 0);
            let decoded = code.decode_tagged(&cells.words, tag, Verify::EveryCell, &mut back);
            assert_eq!((decoded.unwrap().corrected_cells, &back), (0, &data), "{vector}");
            assert_eq!(decode_by_the_page(&code, &cells), data);
        }
    }
}

#[test]
fn a_decoder_that_follows_the_page_reads_what_the_codes_write() {
    use crate::defects::{DefectKind, DefectMap, DefectRun, Recipe};
    let mut random = crate::testing::generator(40);
    let mixed = |count, rate| generated_map(count, Recipe::new(rate, DefectKind::Mixed));
    let runs = |count| {
        let run = DefectRun { first: 0, count: 40, range: crate::cell::LevelRange::stuck(1) };
        DefectMap::listed(crate::testing::levels(count), vec![run], Some(700)).unwrap()
    };
    for (map, correct, bytes) in [
        (mixed(4, 0.002), 0, 4096),
        (mixed(2, 0.4), 0, 700),
        (mixed(32, 0.05), 3, 333),
        (runs(4), 2, 2500),
        (mixed(3, 0.3), 0, 301),
        (mixed(30, 0.02), 0, 1000),
        (runs(6), 0, 555),
        (mixed(9, 0.01), 0, 400),
        (mixed(251, 0.05), 0, 400),
    ] {
        let chip = Chip::unaged(&map, None).for_messages(bytes).sampled_by(16);
        let code = fit(&chip, CodeName::general(map.levels()), &Correction::of_cells(correct))
            .unwrap()
            .ladder
            .into_first();
        let (data, mut cells) =
            (crate::testing::random_bytes(&mut random, bytes), code.blank_cells());
        code.encode_bytes(&data, &[], &mut cells).unwrap();
        assert_eq!(decode_by_the_page(&code, &cells), data, "{code:?}");
    }
}

/// Goes by the saved code and the levels alone.
fn decode_by_the_page(code: &BlockCode, cells: &Cells) -> Vec<u8> {
    let saved = code.to_bytes();
    let (levels, bytes, variant, layout): (Levels, u32, u32, MaskLayout) =
        crate::base::stored::take(&mut &saved[8..]).unwrap();
    let bases = if layout.masks.len() == 1 { vec![levels.count()] } else { bases(levels) };
    let (bytes, held) = (bytes as usize, cells.to_levels());
    let layer = |number: usize| -> Vec<u8> {
        let step: u32 = bases[number + 1..].iter().product();
        held.iter().map(|&level| (u32::from(level) / step % bases[number]) as u8).collect()
    };
    let as_bytes = |bits: Vec<u8>| -> Vec<u8> {
        bits.chunks(8).map(|it| it.iter().rfold(0, |high, bit| high << 1 | bit)).collect()
    };
    let word = |bytes: &[u8]| u64::from_le_bytes(bytes[..8].try_into().unwrap());
    let (check, data): (u64, Vec<u8>) = if variant == 3 {
        let masks: usize = layout.masks.iter().map(|mask| mask.digits as usize).sum();
        let covered = (8 * bytes + 64 + masks) / bases.len();
        let body = |number| plane_body(&layout, number, layer(number)[..covered].to_vec());
        let bodies: Vec<Vec<u8>> = (0..bases.len()).map(body).collect();
        let (whole, rests): (Vec<_>, Vec<_>) =
            bodies.iter().map(|it| it.split_at(it.len() / 64 * 64)).unzip();
        let message = as_bytes([whole.concat(), rests.concat()].concat());
        let multiples = (1..).map(|index| word(&message).wrapping_mul(index));
        let key = multiples.flat_map(|it| (it ^ it >> 32).to_le_bytes());
        (word(&message), message[8..].iter().zip(key).map(|(byte, key)| byte ^ key).collect())
    } else {
        let bits =
            |number: usize| layer_bits((variant, &layout), number, bases[number], layer(number));
        let message = as_bytes((0..bases.len()).flat_map(bits).collect());
        let mut key = vec![0; bytes];
        Generator::new(word(&message[bytes..])).fill(&mut key);
        (word(&message[bytes..]), message.iter().zip(key).map(|(byte, key)| byte ^ key).collect())
    };
    assert_eq!(check, xxh3(&data));
    data
}

fn unshuffle(cells: &mut [u8], stream: usize, first: usize) {
    let mut random = Generator::stream(5, stream as u64);
    let swaps: Vec<_> = (first..cells.len()).map(|it| (it, random.below(it as u64 + 1))).collect();
    swaps.into_iter().rev().for_each(|(one, other)| cells.swap(one, other as usize));
}

/// The digit of `z` that is this far above the lowest start.
fn column(z: &[u8], mask: Mask, place: usize) -> u8 {
    place.checked_sub(mask.overhang.into()).and_then(|it| z.get(it)).copied().unwrap_or(0)
}

fn plane_body(layout: &MaskLayout, number: usize, mut cells: Vec<u8>) -> Vec<u8> {
    let (mask, plane) = (layout.masks[number], layout.masks.len() - 1 - number);
    let (length, span) = (cells.len() - mask.digits as usize, mask.span());
    if layout.interleaved {
        unshuffle(&mut cells, plane, length);
    }
    let z = cells.split_off(length);
    if z.is_empty() {
        return cells;
    }
    let grain = if layout.interleaved { 64 } else { 1 };
    let groups = length.div_ceil(64).next_multiple_of(grain);
    let starts = groups.min(span.next_multiple_of(grain));
    let mut random = Generator::stream(4, plane as u64);
    let mut multipliers = || {
        let mut words: Vec<u64> = (0..mask.band / 64).map(|_| random.word()).collect();
        words[0] ^= u64::from(1 - words[0].count_ones() % 2);
        words
    };
    let multipliers: Vec<Vec<u64>> = (0..groups).map(|_| multipliers()).collect();
    for (index, cell) in cells.iter_mut().enumerate() {
        let (mut group, mut place) = (index / 64, index % 64);
        let mut rank = golden_walk(starts as u64)(group as u64) as usize;
        if layout.interleaved {
            let turned = place.wrapping_sub(multipliers[group][0] as usize) % 64;
            (group, place) = (group / 64 * 64 + turned, group % 64);
            rank = 39 * group % 64 * (starts / 64) + group % starts / 64;
        }
        for at in 0..usize::from(mask.band) {
            let coefficient = bit(&multipliers[group][at / 64..], place.wrapping_sub(at) % 64);
            *cell ^= column(&z, mask, rank * span / starts + at) & coefficient as u8;
        }
    }
    cells
}

fn layer_bits(
    (variant, layout): (u32, &MaskLayout),
    number: usize,
    base: u32,
    mut cells: Vec<u8>,
) -> Vec<u8> {
    let (mask, span) = (layout.masks[number], layout.masks[number].span());
    if layout.interleaved {
        unshuffle(&mut cells, number, 0);
    }
    let z = cells.split_off(cells.len() - mask.digits as usize);
    let (rest, whole) = (cells.len() % span, cells.len() / span * span);
    let (long, short) = cells.split_at_mut(whole);
    let offset = |t: usize| 16 * t + (span - rest) * (2 * t + 1) / (2 * rest.div_ceil(16));
    let shorts = short.chunks_mut(16).enumerate().map(|(t, digits)| (digits, offset(t)));
    let mut random = Generator::stream(6, number as u64);
    for (digits, offset) in long.chunks_mut(span).map(|digits| (digits, 0)).chain(shorts) {
        for at in 0..usize::from(mask.band) {
            let coefficient = match variant {
                4 => [0, 1, -1][random.below(base.min(3).into()) as usize],
                _ => [1, random.below(base.min(7).into()) as i32][usize::from(at > 0)],
            };
            for (index, digit) in digits.iter_mut().enumerate() {
                let term = coefficient * i32::from(column(&z, mask, offset + index + at));
                *digit = (i32::from(*digit) - term).rem_euclid(base as i32) as u8;
            }
        }
    }
    if base == 2 {
        return cells;
    }
    let (base, digits) = (u64::from(base), 2 * u16::MAX.ilog(base as u16) as usize);
    let (count, values) = (cells.len() / digits, base.pow(digits as u32));
    let number = |digits: Vec<u8>| digits.iter().rfold(0, |high, &it| high * base + u64::from(it));
    let rest = cells.split_off(count * digits);
    let (mut m, mut x, mut bits) = (base.pow(rest.len() as u32), number(rest), Vec::new());
    for index in 0..count {
        x = x * values + number(cells[index..].iter().step_by(count).copied().collect());
        m *= values;
        while m >= 1 << 31 {
            bits.push(x as u8 % 2);
            (x, m) = (x / 2, m / 2);
        }
    }
    bits.extend((0..m.ilog2()).map(|at| (x >> at) as u8 % 2));
    bits
}
