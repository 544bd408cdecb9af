//! Small valid images, one for each code, and damaged copies of them.

use std::ops::Range;
use std::path::Path;

use psmcfs::cell::{LevelRange, Levels};
use psmcfs::code::block::CodeName;
use psmcfs::defects::{ArrayShape, DefectKind, DefectMap, DefectRun, Recipe};
use psmcfs::device::{Device, FormatOptions, LogicalBlock};
use twox_hash::XxHash3_64;

pub const BLOCKS: u64 = 16;
pub const BLOCK_BYTES: usize = 4096;
const WRITTEN_BLOCKS: u64 = 3;

const PAGE_BYTES: usize = 4096;
/// Between the magic number with the version, and the checksum.
const BODY: Range<usize> = 12..PAGE_BYTES - 8;

/// Levels, cells in a block, blocks, endurance, label.
type Datasheet = (u32, u32, usize, Option<(u32, u64)>, Vec<u8>);
/// How a label starts: identity, size, purpose, whether data is stored raw.
type Settings = (u64, u64, u32, bool);
/// Offset, length, checksum.
type LayerPointer = (usize, usize, u64);
/// Generation, datasheet, newest layer, whether the cells have settled.
type Header = (u64, Datasheet, LayerPointer, bool);

/// What a block of every sample holds.
pub fn contents(block: u64) -> Vec<u8> {
    let byte = |index| if block < WRITTEN_BLOCKS { (index as u64 + block) as u8 } else { 0 };
    (0..BLOCK_BYTES).map(byte).collect()
}

/// Makes those that the folder lacks. Each gets a random identity, on which saved inputs depend.
pub fn load(folder: &Path) -> Vec<Sample> {
    let options = |code, levels, rate, kind| {
        let map = DefectMap::generated(Levels::new(levels).unwrap(), Recipe::new(rate, kind));
        FormatOptions::new(BLOCKS * BLOCK_BYTES as u64, map.unwrap()).code(code)
    };
    let all = [
        options(CodeName::Planes, 4, 0.002, DefectKind::Mixed),
        options(CodeName::Planes, 8, 0.001, DefectKind::Stuck).correct(2).endurance(100_000, 1),
        options(CodeName::Digits, 5, 0.001, DefectKind::Mixed),
        options(CodeName::Construction1, 16, 0.001, DefectKind::Ceiling),
        options(CodeName::Construction2, 7, 0.0005, DefectKind::Floor),
        options(CodeName::Construction3, 4, 0.002, DefectKind::Floor),
        options(CodeName::Construction3, 6, 0.001, DefectKind::Ceiling),
        options(CodeName::StuckAt, 9, 0.0002, DefectKind::Mixed),
        options(CodeName::Trivial, 256, 0.01, DefectKind::Floor),
    ];
    let load_one = |(index, options): (usize, &FormatOptions)| {
        let path = folder.join(format!("{index}.img"));
        if !path.exists() {
            let draft = path.with_extension("draft");
            make(&draft, &options.clone().overwrite(true), index);
            std::fs::rename(draft, &path).unwrap();
        }
        Sample::new(std::fs::read(path).unwrap())
    };
    all.iter().enumerate().map(load_one).collect()
}

/// Every other sample gets a second layer, by turns a tiled list and an array.
fn make(path: &Path, options: &FormatOptions, index: usize) {
    let device = Device::format(path, options).unwrap();
    if index.is_multiple_of(2) {
        let levels = device.medium().levels();
        let range = LevelRange::new(1, levels.top(), levels).unwrap();
        let runs = [5, 90_000].map(|first| DefectRun { first, count: 2, range });
        let map = match index % 4 {
            0 => DefectMap::listed(levels, runs.into(), Some(400_000)),
            _ => DefectMap::of_array(levels, runs.into(), ArrayShape::new(400, 1000).unwrap()),
        };
        device.add_defects(&map.unwrap()).unwrap();
    }
    for block in 0..WRITTEN_BLOCKS {
        device.write(LogicalBlock(block), &contents(block)).unwrap();
    }
    device.commit().unwrap();
}

/// Whether the header asks for the control experiment, in which defects do change the data.
pub fn stores_raw(image: &[u8]) -> bool {
    let label = decode::<Header>(&image[BODY]).map(|((_, (.., label), ..), _)| label);
    label.and_then(|label| decode::<Settings>(&label)).is_some_and(|((.., is_raw), _)| is_raw)
}

/// With the number of bytes that it took.
fn decode<T: bincode::Decode<()>>(bytes: &[u8]) -> Option<(T, usize)> {
    bincode::decode_from_slice(bytes, bincode::config::standard().with_limit::<PAGE_BYTES>()).ok()
}

pub struct Sample {
    image: Vec<u8>,
    header: Header,
    body_bytes: usize,
    /// Where the cells of each block lie that has been programmed.
    programmed: Vec<Range<usize>>,
}

impl Sample {
    fn new(image: Vec<u8>) -> Self {
        let (header, body_bytes): (Header, _) = decode(&image[BODY]).unwrap();
        let (levels, cells, blocks, ..) = header.1;
        let block_bytes = 8 * (cells.div_ceil(64) * levels.next_power_of_two().ilog2()) as usize;
        let start = PAGE_BYTES + (4 * blocks).next_multiple_of(PAGE_BYTES);
        let programmed = (0..blocks)
            .map(|block| start + block * block_bytes..start + (block + 1) * block_bytes)
            .filter(|bytes| image[bytes.clone()].iter().any(|&byte| byte != 0))
            .collect();
        Self { image, header, body_bytes, programmed }
    }

    pub fn header_body(&self) -> &[u8] {
        &self.image[BODY][..self.body_bytes]
    }

    pub fn layer(&self) -> &[u8] {
        let (offset, length, _) = self.header.2;
        &self.image[offset..][..length]
    }

    pub fn with_header_body(&self, body: &[u8]) -> Vec<u8> {
        between_headers(self.image.clone(), body)
    }

    pub fn with_layer(&self, layer: &[u8]) -> Vec<u8> {
        let mut header = self.header.clone();
        let offset = header.2.0;
        header.2 = (offset, layer.len(), XxHash3_64::oneshot(layer));
        let mut copy = layer.to_vec();
        copy.resize(layer.len().next_multiple_of(PAGE_BYTES), 0);
        let image = [&self.image[..offset], &copy, &copy, &[0; PAGE_BYTES]].concat();
        let body = bincode::encode_to_vec(header, bincode::config::standard()).unwrap();
        between_headers(image, &body)
    }

    pub fn with_wear(&self, counts: &[u8]) -> Vec<u8> {
        let mut image = self.image.clone();
        let length = counts.len().min(PAGE_BYTES);
        image[PAGE_BYTES..][..length].copy_from_slice(&counts[..length]);
        image
    }

    /// Each edit damages one block: it flips a run of bytes, fills the block, or copies another in.
    pub fn with_edited_cells(&self, edits: &[[u8; 6]]) -> Vec<u8> {
        let mut image = self.image.clone();
        let place = |block: u8| self.programmed[usize::from(block) % self.programmed.len()].clone();
        for &[block, action, low, high, length, value] in edits {
            let cells = &mut image[place(block)];
            match action % 3 {
                0 => {
                    let start = usize::from(u16::from_le_bytes([low, high])) % cells.len();
                    cells[start..].iter_mut().take(length.into()).for_each(|byte| *byte ^= value);
                }
                1 => cells.fill(value),
                _ => cells.copy_from_slice(&self.image[place(value)]),
            }
        }
        image
    }
}

/// Replaces the first and the last page by a header with this body and a right checksum.
fn between_headers(mut image: Vec<u8>, body: &[u8]) -> Vec<u8> {
    let mut page = [&image[..BODY.start], body].concat();
    page.resize(BODY.end, 0);
    page.extend(XxHash3_64::oneshot(&page).to_le_bytes());
    for offset in [0, image.len() - PAGE_BYTES] {
        image[offset..][..PAGE_BYTES].copy_from_slice(&page);
    }
    image
}
