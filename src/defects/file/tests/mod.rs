//! Files as people save them give the right map; ambiguous ones give the line and the cause.

mod measured;

use super::*;

type Run = (u64, u64, u8, u8);

const CLEAN: [Run; 3] = [(17, 1, 1, 3), (40, 1, 0, 2), (4096, 4096, 0, 0)];
const TEXT: &str = "cell,min,max\n17,1,3\n40,0,2\n4096-8191,0,0\n";

fn listing(input: impl Read, format: Format, count: u32) -> Result<Listing, ReadError> {
    read(input, format, Levels::new(count).unwrap(), None)
}

fn runs_of(bytes: &[u8], format: Format, count: u32) -> Vec<Run> {
    let listing = listing(bytes, format, count)
        .unwrap_or_else(|error| panic!("{:?}: {error}", String::from_utf8_lossy(bytes)));
    let runs = listing.map().finite_runs().unwrap().iter();
    runs.map(|run| (run.first, run.count, run.range.min(), run.range.max())).collect()
}

fn runs(text: impl AsRef<[u8]>) -> Vec<Run> {
    runs_of(text.as_ref(), Format::Csv, 4)
}

#[track_caller]
fn assert_refused(input: impl Read, format: Format, opening: &str, cause: &str) {
    let message = listing(input, format, 4).expect_err(cause).to_string();
    assert!(message.starts_with(opening) && message.contains(cause), "{cause}: {message}");
}

fn badblocks(block_bytes: u64) -> Format {
    Format::Badblocks { block_bytes: NonZeroU64::new(block_bytes).unwrap() }
}

#[test]
fn any_layout_gives_the_same_map() {
    let mut texts = [
        "cell,kind,level\n17,floor,1\n40,ceiling,2\n4096-8191,stuck,0",
        "LEVEL ; Kind ; Cell\n1 ; FLOOR ; 0x11\n2,0;Ceiling;40,0\n0;stuck;0X1000 – 0x1fff\n;;\n",
        "sep=;\n\"Chip 7; as measured\n;;\ncell;min;max;\n17;1;3;\n\n \n40;0;2;\n4096-8191;0;0;",
        "The cell min max table\ncell,42\ncell,min,max\n4096-8191,0,0,\n40.0,0.0,2.000\n17.,1,3",
        "# cell,kind,level\ncell,min,max # \"\n17,1,3 # 5\", bad\n #x\n40,0,2#\n4096-8191,0,0\n",
        "cell,min,max\n\"# a, b\",,\n17,1,\"3 # c, d\"\n####\n40,0,2\n4096-8191,0,0\n\u{1a}",
        "\"lot #\",\"cell\", \"min\",\"max\"\n\"#1\", \"17\" , \"1\",3\n,40,0,2\n,4096-8191,0,0",
        "cell,min,max,\"a\nb\"\n17,1,3,\"\"\"x\"\"\n18,1,3\"\n40,0,2,5\" wafer\n4096-8191,0,0,#N/A",
        "```csv\ncell,min,max\n1.7E+01,1,3\n4.000000e+01,0,2.0e+00\n4096-8191,0,0\n```\n",
        "cell,min,max,kind,level\n17,1,3,floor,1\n40,,,ceiling,2\n4096-8191,0,0,,\n",
        "cell,min,max\n17,1,3\n\u{feff}level;kind;cell\n2;ceiling;40\n0;stuck;4096-8191\n",
        "cell  min max\n  17   1 3\n40\t0 2\n4096-8191 0 0\n5 0 3\n",
        "cell,min,max\n5000-8191,0,0\n40,0,2\n17,1,3\n4096-6000,0,0\n17,1,3\n5500,0,2\n",
    ]
    .map(String::from)
    .to_vec();
    texts.extend(["\r\n", "\r", "\r\r\n"].map(|end| TEXT.replace('\n', end)));
    texts.extend(["\t", ";", "|", " ,\u{a0}"].map(|separator| TEXT.replace(',', separator)));
    for text in texts {
        assert_eq!(runs(&text), CLEAN, "{text:?}");
    }
}

#[test]
fn what_r_and_other_csv_writers_give_is_read_whole() {
    for (text, note) in [
        ("chip,cell,min,max\nchip #3,17,1,3 # a\n# 18,1,3\nno. #3,100000,0,2", "not used"),
        ("chip #,cell,lot,min,max\n,17,#3,1,3\n\"#4\",100000,#N/A,0,2", "`chip #`"),
        ("#,cell,min,max\n1,17,1,3\n2,100000,0,2", ""),
        ("\"#\",\"cell\",\"min\",\"max\"\n1,17,1,3\n2,100000,0,2", "`#`"),
        ("cell,min,max,note\n17,1,3,\"a\nb,\"\n100000,0,2,\"\n,\n\"", "not used"),
        ("a,cell,min,max\n\"x,\n\"\"y\"\",\",17,1,3\n,100000,0,2", "not used"),
        ("\"cell\" \"min\" \"max\"\n17 1 3\n1e+05 0 2 \n", "`1e+05` are taken as exact"),
        ("\"cell\" \"min\" \"max\"\n\"1\" 17 1 3\n\"2\" 100000 0 2", "their name"),
        ("\"cell\"\t\"min\"\t\"max\"\n\"1\"\t17\t1\t3\n\"2\"\t100000\t0\t2", "their name"),
        (
            "\"a b\" \"cell\" \"kind\" \"level\"\n\"5\\\" #\" 17 \"floor\" 1\n\"\" 100000 \"ceiling\" 2",
            "`a b`",
        ),
        (
            "\"\";\"cell\";\"min\";\"max\";\"kind\";\"level\"\n\"1\";17;1;3;NA;NA\n\"2\";1e+05;0;2;NA;NA",
            "exact",
        ),
        ("die,cell,min,max\nA,17,1,3\n#2,40,0,2\n #3,41,0,2\nB,100000,0,2", "line 3 starts with #"),
        ("cell,min,max,a\n17,1,3,\"\n18,1,3,5\"\n100000,0,2,", "line 3 looks like a row"),
    ] {
        assert_eq!(runs(text), [(17, 1, 1, 3), (100_000, 1, 0, 2)], "{text:?}");
        let notes = listing(text.as_bytes(), Format::Csv, 4).unwrap().notes().concat();
        assert!(notes.contains(note), "{text:?}: {notes}");
    }
    assert_eq!(runs("cell,min,max\n1.2e+07,1,3"), [(12_000_000, 1, 1, 3)]);
}

#[test]
fn a_file_without_a_header_is_told_so_at_its_first_row() {
    for (text, opening) in [
        ("17,1,3\n", "line 1: "),
        ("addr,lo,hi\n17,1,3\n", "line 1: "),
        ("Chip 7\n\naddr;lo;hi\n17;1;3\n", "line 3: "),
        ("17 floor 1\n40 stuck 2\n5 1 3\n", "line 1: "),
        ("Chip 7\n17,1\n40,0,2\n", "line 2: "),
        ("A,17,1,3,read\nB,4,0,2,x\n", "line 1: "),
    ] {
        assert_refused(text.as_bytes(), Format::Csv, opening, "the file has no header");
    }
    for text in ["A,17,1,3,x\ndie,cell,min,max,note\n", "17 floor 1\ncell kind level\n"] {
        assert_refused(text.as_bytes(), Format::Csv, "line 1: ", "a row above the header");
    }
}

#[test]
fn any_encoding_gives_the_same_map() {
    let text = format!("Größe 表\n{}", TEXT.replace('-', "–"));
    for text in [format!("\u{feff}{text}"), text] {
        assert_eq!(runs(&text), CLEAN);
        for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_eq!(runs(text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()), CLEAN);
        }
    }
    assert_eq!(runs(b"cell,min,max,\x95\x5c\n17\xa0,1,3,\xe9\n40,0,2\n4096\x968191,0,0"), CLEAN);
}

#[test]
fn a_doubtful_row_is_refused_with_its_line_and_value() {
    for (row, cause) in [
        ("\"1,234\",1,3", "`1,234` is ambiguous"),
        ("1.234,1,3", "`1.234` is ambiguous"),
        ("17.000,1,3", "`17.000` is ambiguous"),
        ("1\u{a0}234,1,3", "thousands separators"),
        ("1,002,3,3", "4 fields and the header 3"),
        ("1,002,3,", "4 fields and the header 3"),
        ("17.5,1,3", "`17.5` is not a whole number"),
        ("1e3,1,3", "`1e3` may have been rounded"),
        ("1.23457E+11,1,3", "may have been rounded"),
        ("1E+05,1,3", "may have been rounded"),
        ("1.23457e+11,1,3", "may have been rounded"),
        ("1.20e+08,1,3", "may have been rounded"),
        ("3-Apr,1,3", "looks like a date"),
        ("2025-04-03,1,3", "looks like a date"),
        ("03/04/25,1,3", "looks like a date"),
        ("9-5,1,3", "runs backwards"),
        ("-5,1,3", "is negative"),
        ("\"1\"7,1,3", "`1 7` is not a number"),
        ("5-,1,3", "not a number or a range"),
        ("Total,1,3", "`Total` is not a number"),
        ("\u{1b}[1m5,1,3", "`\\u{1b}[1m5`"),
        ("#N/A,1,3", "spreadsheet's error"),
        ("5,#DIV/0!,3", "`#DIV/0!` is a spreadsheet's error"),
        (",#REF!,3", "`#REF!` is a spreadsheet's error"),
        ("#####,1,3", "spreadsheet's error"),
        ("99999999999999999999,1,3", "out of range"),
        ("0-18446744073709551615,1,3", "out of range"),
        ("5,1,4", "max `4` is out of range: cells with 4 levels hold 0 to 3"),
        ("5,-1,3", "min `-1` is out of range"),
        ("5,257,3", "min `257` is out of range"),
        ("5,3,1", "min 3 is above max 1"),
        ("5,1", "no value for `max`"),
        (",1,3", "no value for `cell`"),
        ("5,1,\"3", "quote"),
        ("0-20,0,0", "cell 17 is listed twice and the rows contradict: line 3 allows"),
    ] {
        for end in ["\n", "\r\n", "\r"] {
            let text = ["# chip", "cell,min,max", "17,1,3", "", row, "40,0,2"].join(end);
            assert_refused(text.as_bytes(), Format::Csv, "line 5: ", cause);
        }
    }
}

#[test]
fn a_doubtful_file_is_refused() {
    for (text, opening, cause) in [
        ("", "the file is empty", "cell,min,max"),
        ("\n17,1,3\n40,0,2\n", "line 2: ", "`17,1,3` is not a header"),
        ("17,floor,1\ncell,kind,level\n", "line 1: ", "is not a header"),
        ("Chip\ncell;level\n17;1\n", "line 2: ", "no `kind` column"),
        ("address,min,max\n17,1,3\n", "line 1: ", "no `cell` column"),
        ("cell,min,max,Min\n", "line 1: ", "two columns are called `min`"),
        ("cell,kind,level\n17,flor,1\n", "line 2: ", "kind `flor` is unknown"),
        ("cell,min,max,kind,level\n17,1,3,stuck,1\n", "line 2: ", "keep one pair"),
        ("cell,min,max,note\n1,1,3,\"a\nb\"\nx,1,3\n", "line 4: ", "`x`"),
        ("cell,min,max,note\n1,1,3,\"\n2,1,3,\"\n", "line 2: ", "quote"),
        ("cell,min,max,note\n1,1,3,\"a\n2,1,3,b \"c\"\n", "line 2: ", "quote"),
        ("PK\u{3}\u{4}", "this is a spreadsheet", "CSV"),
    ] {
        assert_refused(text.as_bytes(), Format::Csv, opening, cause);
    }
}

#[test]
fn endless_input_is_refused() {
    for format in [Format::Csv, Format::Ddrescue, badblocks(512)] {
        assert_refused(io::repeat(0), format, "line 1: ", "not text");
        assert_refused(io::repeat(b'7'), format, "line 1: ", "limit of 1 MiB");
    }
    let open_quote = b"cell,min,max\n1,1,\"".chain(io::repeat(b'\n'));
    assert_refused(open_quote, Format::Csv, "line 2: ", "quote");
    assert!(check_size(2 << 30).is_ok() && check_size((2 << 30) + 1).is_err());
}

#[test]
fn a_header_alone_is_a_perfect_chip_and_a_range_is_one_run() {
    assert_eq!(runs("cell,min,max"), []);
    assert_eq!(runs("cell,min,max\n0-999999999999,0,0"), [(0, 1_000_000_000_000, 0, 0)]);
}

#[test]
fn a_cell_beyond_the_tile_or_the_medium_is_named_with_its_line() {
    let tiled = |cells| read(TEXT.as_bytes(), Format::Csv, Levels::new(4).unwrap(), Some(cells));
    assert_eq!(tiled(8192).unwrap().map().tile_cells(), Some(8192));
    assert!(tiled(40).unwrap_err().to_string().starts_with("line 3: cell 40 is out of range"));
    assert!(matches!(tiled(0), Err(ReadError::Map(MapError::Tile(0)))));
    let listing = listing(&b"cell,min,max\n1,1,3\n9,1,3\n2,1,3"[..], Format::Csv, 4).unwrap();
    assert!(listing.check_fits(10).is_ok());
    assert!(listing.check_fits(9).unwrap_err().to_string().starts_with("line 3: cell 9 "));
}

#[test]
fn lines_are_counted_across_chunks() {
    for padding in 0..8 {
        let text = format!("cell,min,max{}\r\n{}x", " ".repeat(padding), "17,1,3\r\n".repeat(9000));
        let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_refused(text.as_bytes(), Format::Csv, "line 9002: ", "`x`");
        assert_refused(&utf16[..], Format::Csv, "line 9002: ", "`x`");
    }
}

#[test]
fn overlapping_rows_intersect_as_they_do_cell_by_cell() {
    let mut random = crate::testing::generator(5);
    for _ in 0..2000 {
        let (mut text, mut model) = (String::from("cell,min,max\n"), [(0, 7); 40]);
        for _ in 0..random.below(8) {
            let first = random.below(30) as usize;
            let last = first + random.below(10) as usize;
            let (min, max) = (random.below(5) as u8, 3 + random.below(5) as u8);
            text += &format!("{first}-{last},{},{max}\n", min.min(max));
            for cell in &mut model[first..=last] {
                *cell = (cell.0.max(min.min(max)), cell.1.min(max));
            }
        }
        if model.iter().any(|(min, max)| min > max) {
            assert!(listing(text.as_bytes(), Format::Csv, 8).is_err(), "{text}");
            continue;
        }
        let mut found = [(0, 7); 40];
        for (first, count, min, max) in runs_of(text.as_bytes(), Format::Csv, 8) {
            found[first as usize..][..count as usize].fill((min, max));
        }
        assert_eq!(found, model, "{text}");
    }
}

#[test]
fn damaged_files_give_a_sound_map_or_a_printable_error() {
    const SYMBOLS: &[u8] = b",;\t\"#\n\r -.0x9eE+\0\x1b\xe2\xff";
    let mut random = crate::testing::generator(6);
    let samples = [(TEXT, Format::Csv), (MAPFILE, Format::Ddrescue), ("1\n22\n", badblocks(512))];
    for (text, format) in samples.into_iter().cycle().take(6000) {
        let mut bytes = text.as_bytes().to_vec();
        for _ in 0..=random.below(5) {
            let symbol = SYMBOLS[random.below(SYMBOLS.len() as u64) as usize];
            bytes.insert(random.below(bytes.len() as u64) as usize, symbol);
        }
        match listing(&bytes[..], format, 4) {
            Ok(listing) => assert!(DefectMap::from_bytes(&listing.map().to_bytes()).is_some()),
            Err(error) => assert!(!error.to_string().contains(char::is_control), "{error:?}"),
        }
    }
}

#[test]
fn bad_blocks_become_the_cells_of_their_bytes() {
    let list = b"7\r\n2\n3\n\n2\n";
    assert_eq!(runs_of(list, badblocks(1024), 4), [(8192, 8192, 0, 0), (28672, 4096, 0, 0)]);
    assert_eq!(runs_of(b"1", badblocks(512), 8), [(1365, 1365, 0, 0)]);
    assert_eq!(runs_of(b"1", badblocks(512), 3), [(2584, 2584, 0, 0)]);
    assert_eq!(runs_of(b"", badblocks(512), 4), []);
    assert_refused(&b"1\n2 3\n"[..], badblocks(512), "line 2: ", "`2 3` is not a block number");
    assert_refused(&b"18446744073709551615"[..], badblocks(u64::MAX), "line 1: ", "out of range");
}

const MAPFILE: &str = "# Mapfile\n0x300 - 1\n0x0 0x100 +\n0x100 0x10 * # x\n272 16 /\n\
                       0440 0x20 -\n0x140 0xC0 ?\n0x200 0x1 -\n";

#[test]
fn the_failed_areas_of_a_mapfile_become_dead_cells() {
    let dead = [(1024, 256, 0, 0), (2048, 4, 0, 0)];
    assert_eq!(runs_of(MAPFILE.as_bytes(), Format::Ddrescue, 4), dead);
    assert_eq!(runs_of(MAPFILE.replace("- 1", "+").as_bytes(), Format::Ddrescue, 4), dead);
    for (from, to, opening, cause) in [
        ("0x300 - 1\n", "", "line 2: ", "not the status line"),
        ("272 16 /\n", "", "line 5: ", "starts at 0x120 but the one before ends at 0x110"),
        ("0xC0 ?", "0xC0 x", "line 7: ", "is not an area"),
    ] {
        assert_refused(MAPFILE.replace(from, to).as_bytes(), Format::Ddrescue, opening, cause);
    }
}
