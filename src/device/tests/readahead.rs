//! Reads give the same whether or not blocks were decoded ahead.

use super::super::testing::destroy;
use super::*;

const WINDOW: u64 = 32;

fn window(device: &Device, first: u64) -> Result<Vec<Block>> {
    let mut blocks = vec![[0; BLOCK_BYTES]; WINDOW as usize];
    device.read(LogicalBlock(first), blocks.as_flattened_mut()).map(|()| blocks)
}

/// Reads up to block 256, with all the idle time that readahead can use.
fn stream(device: &Device) {
    for first in (0..256).step_by(WINDOW as usize) {
        window(device, first).unwrap();
        while device.decode_ahead() {}
    }
}

#[test]
fn what_is_decoded_ahead_is_served_until_the_medium_is_damaged() {
    let (_folder, _, device) = formatted(&options(2 << 20));
    let versions = fill(&device, &mut crate::testing::generator(70));
    stream(&device);
    // Behind the device's back, which shows that the cells are not read again.
    destroy(&device, LogicalBlock(260));
    assert!(window(&device, 256).unwrap()[4] == contents(versions[260]));
    destroy(&device, LogicalBlock(290));
    device.damage(|| Result::Ok(())).unwrap();
    assert!(matches!(window(&device, 288), Err(Error::Unreadable { block: LogicalBlock(290) })));
    assert!(window(&device, 256).is_err());
}

#[test]
fn an_unreadable_block_ahead_fails_only_the_read_that_meets_it() {
    let (_folder, _, device) = formatted(&options(2 << 20));
    fill(&device, &mut crate::testing::generator(71));
    destroy(&device, LogicalBlock(310));
    stream(&device);
    assert_eq!([256, 288, 320].map(|first| window(&device, first).is_ok()), [true, false, true]);
}

#[test]
fn streams_that_skip_and_meet_changes_agree_with_a_model() {
    let mut random = crate::testing::generator(72);
    let (_folder, _, device) = formatted(&options(4 << 20));
    let (mut versions, mut first, mut steps) = (fill(&device, &mut random), 0, 0);
    for _ in 0..600 {
        let changed = (first + random.below(3 * WINDOW)) % device.blocks();
        match random.below(40) {
            0 => {
                versions[changed as usize] = random.word();
                write(&device, changed, &[versions[changed as usize]]).unwrap();
            }
            1 => {
                versions[changed as usize] = 0;
                device.trim(LogicalBlock(changed), 1).unwrap();
            }
            2..8 => first = (first + random.below(2 * WINDOW)).saturating_sub(WINDOW),
            _ => {}
        }
        first %= device.blocks() - WINDOW;
        let expected = versions[first as usize..].iter().map(|&version| contents(version));
        assert!(window(&device, first).unwrap().into_iter().eq(expected.take(WINDOW as usize)));
        steps += (0..random.below(8)).take_while(|_| device.decode_ahead()).count();
        first += WINDOW;
    }
    assert!(steps > 100, "{steps} steps");
}
