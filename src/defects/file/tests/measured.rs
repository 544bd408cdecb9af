//! Files as a lab has them: rows and columns, test logs, grids, `.npy` and gzip.

use flate2::Compression;
use flate2::write::GzEncoder;

use super::*;
use crate::testing::levels;

/// Of an array of 3 rows and 4 columns.
const STUCK: [(u32, u8, u8); 3] = [(1, 2, 2), (4, 0, 0), (11, 3, 3)];
const GRID: &str = "-1,2,-1,-1\n0,-1,-1,-1\n-1,-1,-1,3\n";

fn shape() -> ArrayShape {
    ArrayShape::new(3, 4).unwrap()
}

fn cells_of(listing: &Listing, count: u32) -> Vec<(u32, u8, u8)> {
    let mut defects = Vec::new();
    listing.map().defects_in(0, count, &mut defects);
    defects.iter().map(|it| (it.cell, it.range.min(), it.range.max())).collect()
}

#[track_caller]
fn assert_is_the_array(listing: Result<Listing, ReadError>, bytes: &[u8]) -> Listing {
    let text = String::from_utf8_lossy(bytes);
    let listing = listing.unwrap_or_else(|error| panic!("{text:?}: {error}"));
    assert_eq!(listing.map().array(), Some(shape()), "{text:?}");
    assert_eq!(cells_of(&listing, 12), STUCK, "{text:?}");
    listing
}

fn in_array(text: &str) -> Result<Listing, ReadError> {
    read_array(text.as_bytes(), Format::Csv, levels(4), shape())
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

fn npy(descr: &str, fortran_order: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header =
        format!("{{'descr': {descr}, 'fortran_order': {fortran_order}, 'shape': {shape}, }}  \n");
    [npy::MAGIC, &[1, 0, header.len() as u8, 0], header.as_bytes(), data].concat()
}

#[test]
fn rows_and_columns_stand_for_the_cell_in_every_form() {
    for text in [
        "row,column,min,max\n0,1,2,2\n1,0,0,0\n2,3,3,3",
        "Chip 7\nLevel;Kind;Col;Row\n2,0;STUCK;0x1;0\n0;ceiling;0;1\n3;floor;3;2",
        "# row,column,kind,level\n0 1 stuck 2\n1 0 stuck 0\n2 3 stuck 3",
        "cell,row,column,min,max\n1,0,1,2,2\n4,,,0,0\n,2,3,3,3",
        "row,column,written,read\n0,1,0,2\n0,1,3,2\n1,0,1,0\n2,3,0,3\n2,2,1,1",
        "cell,min,max\n1,2,2\nrow,column,written,read\n1,0,1,0\n2,3,0,3",
    ] {
        let listing = assert_is_the_array(in_array(text), text.as_bytes());
        assert_eq!(listing.notes().len(), usize::from(text.contains("written")), "{text}");
    }
    let lines = in_array("row,column,min,max\n0-1,0-3,0,2\n0-2,2,1,3").unwrap();
    let cells = cells_of(&lines, 12);
    assert_eq!((cells.len(), cells[2], cells[7], cells[8]), (9, (2, 1, 2), (7, 0, 2), (10, 1, 3)));
}

#[test]
fn a_doubtful_place_is_refused() {
    for (text, cause) in [
        ("row,column,min,max\n3,0,1,3", "line 2: row 3 is out of range: the array has 3 rows"),
        ("row,column,min,max\n0,2-4,1,3", "line 2: column 4 is out of range"),
        ("row,column,min,max\n0,,1,3", "line 2: the row has no value for `column`"),
        (
            "cell,row,column,min,max\n5,1,0,1,3",
            "line 2: `cell` says 5, but `row` and `column` say 4",
        ),
        ("row,cell,min,max\n0,3,1,3", "line 1: with `row` in the header, is `cell` a column?"),
        ("row,min,max\n0,1,3", "has no `column` column"),
        ("row,col,column,min,max", "two columns are called `column`"),
        ("0,1,stuck,2\nrow,column,kind,level", "line 1: `0,1,stuck,2` is not a header"),
        ("cell,written\n0,1", "has no `read` column"),
        ("cell,written,read\n12,1,1", "line 2: cell 12 is out of range"),
        ("cell,written,read\n1,1,4", "line 2: read `4` is out of range"),
    ] {
        let message = in_array(text).expect_err(text).to_string();
        assert!(message.contains(cause), "{text}: {message}");
    }
    let shapeless = listing(&b"\nrow,column,min,max\n0,0,1,3"[..], Format::Csv, 4);
    assert!(matches!(shapeless, Err(ReadError::NoShape { line: 2 })));
    let tall = ArrayShape::new(1 << 40, 2).unwrap();
    let bit_line = b"row,column,min,max\n0-999999999999,0,0,0";
    assert!(read_array(&bit_line[..], Format::Csv, levels(4), tall).is_err());
}

#[test]
fn a_comment_is_the_header_where_there_is_no_other() {
    for text in [
        "# cell,min,max\n17,1,3\n40,0,2\n4096-8191,0,0",
        "Chip 7\n#cell min max\n# measured\n1.7e+01,1,3\n40,0,2\n4096-8191,0,0",
        "# cell,min,max\n1.7e+01 1.0e+00 3.0e+00\n# max;min;cell\n2;0;40\n0;0;4096-8191",
        "# max,min,cell\ncell,min,max\n17,1,3\n# max,min,cell\n40,0,2\n4096-8191,0,0",
    ] {
        assert_eq!(runs(text), CLEAN, "{text}");
    }
    assert_eq!(runs("# cell,min,max\n"), []);
    assert_refused(&b"# cell,min,max\n#N/A,1,3\n40,0,2"[..], Format::Csv, "line 2: ", "`#N/A`");
    assert_refused(
        &b"# cell,min,max\n17,1\n40,0,2"[..],
        Format::Csv,
        "line 2: ",
        "no value for `max`",
    );
}

#[test]
fn what_is_left_out_or_merged_is_noted() {
    let text = ",bank,cell,min,max\n0,0,3,1,3\n1,1,3,0,2\n2,1,2-3,0,2";
    let listing = listing(text.as_bytes(), Format::Csv, 4).unwrap();
    let [unused, merged] = listing.notes() else { panic!("{:?}", listing.notes()) };
    assert_eq!(unused, "these columns are not used: `bank`");
    assert!(
        merged.starts_with("line 2 lists cell 3, as another line does, and 1 more"),
        "{merged}"
    );
}

#[test]
fn a_log_gives_what_its_rule_gives_cell_by_cell() {
    let mut random = crate::testing::generator(7);
    for _ in 0..1000 {
        let (mut text, mut readings) = (String::from("cell,written,read\n"), vec![vec![]; 12]);
        for _ in 0..random.below(12) {
            let [first, more, written, read] = [9, 4, 5, 5].map(|it| random.below(it) as u8);
            text += &format!("{first}-{},{written},{read}\n", first + more);
            (first..=first + more).for_each(|cell| readings[cell as usize].push((written, read)));
        }
        let (mut expected, mut unexplained, mut half_tried) = (Vec::new(), 0, 0);
        for (cell, readings) in (0..).zip(readings) {
            let reads = || readings.iter().map(|it| it.1);
            let min = reads().min().filter(|_| readings.iter().any(|it| it.1 > it.0)).unwrap_or(0);
            let max = reads().max().filter(|_| readings.iter().any(|it| it.1 < it.0)).unwrap_or(4);
            unexplained += readings.iter().filter(|it| it.0.clamp(min, max) != it.1).count();
            let is_half_tried = (0..5).any(|level| readings.iter().all(|it| it.0 != level));
            half_tried += usize::from(is_half_tried && (min, max) != (0, 4));
            expected.extend(((min, max) != (0, 4)).then_some((cell, min, max)));
        }
        let listing = listing(text.as_bytes(), Format::Csv, 5).unwrap();
        assert_eq!(cells_of(&listing, 12), expected, "{text}");
        let noted = |words: &str| {
            let note = listing.notes().iter().find(|it| it.contains(words));
            note.map_or(0, |it| it.split(' ').next().unwrap().parse::<usize>().unwrap())
        };
        assert_eq!(
            [noted("not explained"), noted("only some")],
            [unexplained, half_tried],
            "{text}"
        );
    }
}

#[test]
fn a_log_of_every_level_leaves_no_doubt_and_a_retention_log_does() {
    let notes = |text: &str| listing(text.as_bytes(), Format::Csv, 4).unwrap().notes().to_vec();
    assert_eq!(notes("cell,written,read\n7,0,1\n7,1,1\n7,2,2\n7,3,3\n8,2,2"), [""; 0]);
    let noted = notes("cell,written,read\n0-2,2,1\n3,2,2\n4,0,1").concat();
    assert!(noted.starts_with("4 of the 4 defects rest on cells that were tried at only some"));
}

#[test]
fn a_grid_in_any_spelling_gives_its_array() {
    let mut texts = [
        ",2,,\n0,,,\n,,,3",
        "\t2\t\t\n0\t\t\t\n\t\t\t3\n\n",
        "-1,2,NaN,\n0,,nan,NA\n\"\",\"-1\",−1,0x3 # last",
        "-1,0;2,0;-1,0;-1,0\r0,0;-1;-1;-1\r-1;-1;-1;3",
        "# savetxt\n-1.0e+00 2.0e+00 nan nan\n-0.0e+00 nan nan nan\n\n nan nan nan 3.0e+00",
    ]
    .map(String::from)
    .to_vec();
    texts.extend([" ", "\t", ";", "|", ", ", ",\t"].map(|separator| GRID.replace(',', separator)));
    for text in texts {
        let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [text.as_bytes(), &utf16, &gzipped(text.as_bytes())] {
            let listing = assert_is_the_array(listing(bytes, Format::Grid, 4), bytes);
            assert_eq!(listing.notes(), [""; 0], "{text}");
        }
    }
    for (text, note) in [
        (format!("Chip 7 as measured\n\n{GRID}"), "taken as a title"),
        (format!("a,b,c,d\n{GRID}"), "taken as a title"),
        (GRID.replace('\n', ",\n"), "without the empty rows or columns"),
        (format!(",,,\n{GRID},,,\n"), "without the empty rows or columns"),
    ] {
        let bytes = text.as_bytes();
        let listing = assert_is_the_array(listing(bytes, Format::Grid, 4), bytes);
        assert!(listing.notes()[0].contains(note), "{text}");
    }
    for list in ["\n2\n\n\n0\n\n\n\n\n\n\n3\n", "-1 2 -1 -1 0 -1 -1 -1 -1 -1 -1 3"] {
        let list = list.as_bytes();
        assert_is_the_array(read_array(list, Format::Grid, levels(4), shape()), list);
    }
}

#[test]
fn rows_of_nothing_are_healthy_cells() {
    for text in [",,\n,1,\n,,\n", "\t\t\n\t1\t\n\t\t\n"] {
        let listing = listing(text.as_bytes(), Format::Grid, 4).unwrap();
        assert_eq!(listing.map().array(), ArrayShape::new(3, 3));
        assert_eq!(cells_of(&listing, 9), [(4, 1, 1)]);
        assert!(listing.notes()[0].starts_with("the array is taken as 3x3, with the empty"));
    }
    let headed = listing(&b"0,1,2\n-1,-1,-1"[..], Format::Grid, 4).unwrap();
    assert!(headed.notes()[0].contains("may be a header"));
}

#[test]
fn a_doubtful_grid_is_refused() {
    for (text, opening, cause) in [
        ("", "the grid has no row", ""),
        ("0,1\n0,1,2", "line 2: ", "3 entries and those above it 2"),
        ("0,1\n0,4", "line 2: column 1: ", "`4` is out of range"),
        ("0,-2", "line 1: column 1: ", "`-2` is out of range"),
        ("0,1.5", "line 1: ", "not a whole number"),
        ("x,1\n0,1", "line 1: ", "`x` is not a number"),
        ("0,1\n0,#N/A", "line 2: ", "spreadsheet's error"),
    ] {
        assert_refused(text.as_bytes(), Format::Grid, opening, cause);
    }
    let turned =
        read_array(GRID.as_bytes(), Format::Grid, levels(4), ArrayShape::new(4, 3).unwrap());
    assert!(turned.unwrap_err().to_string().starts_with("the grid is 3x4"));
    assert!(read(GRID.as_bytes(), Format::Grid, levels(4), Some(13)).is_err());
}

#[test]
fn an_npy_file_of_any_type_and_order_gives_its_array() {
    let by_rows: [i8; 12] = [-1, 2, -1, -1, 0, -1, -1, -1, -1, -1, -1, 3];
    let by_columns: [i8; 12] = std::array::from_fn(|at| by_rows[at % 3 * 4 + at / 3]);
    type Spelling = fn(i8) -> Vec<u8>;
    let spellings: [(&str, Spelling); 6] = [
        ("'|i1'", |it| vec![it as u8]),
        ("'>i2'", |it| i16::from(it).to_be_bytes().into()),
        ("'<i8'", |it| i64::from(it).to_le_bytes().into()),
        ("'<f2'", |it| vec![0, [0x7E, 0, 0x3C, 0x40, 0x42][(it + 1) as usize]]),
        ("'>f4'", |it| f32::from(it).to_be_bytes().into()),
        ("'<f8'", |it| if it < 0 { f64::NAN } else { it.into() }.to_le_bytes().into()),
    ];
    for (descr, spell) in spellings {
        for (order, values) in [("False", by_rows), ("True", by_columns)] {
            let file = npy(descr, order, "(3, 4)", &values.map(spell).concat());
            assert_is_the_array(listing(&file[..], Format::Grid, 4), &file);
            assert_is_the_array(listing(&gzipped(&file)[..], Format::Grid, 4), &file);
            assert!((0..file.len()).all(|cut| listing(&file[..cut], Format::Grid, 4).is_err()));
        }
    }
    for (descr, shape, data, cause) in [
        ("'|u1'", "(1, 2)", &[0, 255][..], "row 0, column 1: 255 is no level"),
        ("'<f4'", "(1,)", &1.5f32.to_le_bytes(), "1.5 is no level"),
        ("'|b1'", "(1,)", &[1], "no integer or float"),
        ("[('a', '<i4')]", "(1,)", &[1], "no integer or float"),
        ("'|i1'", "(1, 1, 1)", &[1], "3 dimensions"),
        ("'|i1'", "(0, 4)", &[], "1 to 2^56 cells"),
        ("'<i8'", "(99999, 99999)", &[], "limit of 2 GiB"),
        ("'|i1'", "(1,)", &[1, 1], "more follows"),
    ] {
        assert_refused(&npy(descr, "False", shape, data)[..], Format::Grid, "", cause);
    }
}

#[test]
fn damaged_files_give_a_sound_map_or_a_printable_error() {
    const SYMBOLS: &[u8] = b",;\t\"#\n\r -.0x9eE+\0\x1b\xe2\xff()'";
    let mut random = crate::testing::generator(12);
    let samples = [
        (b"# row,column,written,read\n0-2,1,0,1\n1,1-3,3,2\n".to_vec(), Format::Csv),
        (b"cell,row,col,min,max\n5,1,1,0,1\n".to_vec(), Format::Csv),
        (GRID.into(), Format::Grid),
        (b"Chip\n,,,\n,1,,\n,,,\n".to_vec(), Format::Grid),
        (npy("'<f2'", "True", "(3, 4)", &[0; 24]), Format::Grid),
        (gzipped(GRID.as_bytes()), Format::Grid),
    ];
    for (sample, format) in samples.iter().cycle().take(30_000) {
        let mut bytes = sample.clone();
        for _ in 0..=random.below(4) {
            let at = random.below(bytes.len() as u64) as usize;
            let symbol = SYMBOLS[random.below(SYMBOLS.len() as u64) as usize];
            bytes
                .splice(at..at + random.below(2) as usize, (random.below(4) > 0).then_some(symbol));
        }
        let array = (random.below(2) == 0).then(shape);
        let reader = Reader { format: Some(*format), levels: levels(4), tile_cells: None, array };
        let words = match reader.read(&mut &bytes[..]) {
            Ok(listing) => {
                assert!(DefectMap::from_bytes(&listing.map().to_bytes()).is_some());
                listing.notes().concat()
            }
            Err(error) => error.to_string(),
        };
        assert!(!words.contains(char::is_control), "{words:?}");
    }
}

#[test]
fn gzip_is_unpacked_whole_or_refused() {
    let (head, rest) = TEXT.as_bytes().split_at(20);
    assert_eq!(runs([gzipped(head), gzipped(rest)].concat()), CLEAN);
    let packed = gzipped(TEXT.as_bytes());
    for cut in 2..packed.len() {
        assert_refused(&packed[..cut], Format::Csv, "the gzip file is damaged", "");
    }
    assert_refused(&gzipped(&packed)[..], Format::Csv, "the file is compressed", "");
    assert_refused(&gzipped(&vec![b'7'; 2 << 20])[..], Format::Csv, "line 1: ", "limit of 1 MiB");
}

#[test]
fn a_file_of_another_format_is_recognised() {
    let array = npy("'|i1'", "False", "(1,)", &[1]);
    let files: [(&[u8], &str); 5] = [
        (TEXT.as_bytes(), "csv"),
        (GRID.as_bytes(), "grid"),
        (&array, "grid"),
        (MAPFILE.as_bytes(), "ddrescue"),
        (b"37\n600\n", "badblocks"),
    ];
    let formats = [
        (Format::Csv, "csv"),
        (Format::Grid, "grid"),
        (Format::Ddrescue, "ddrescue"),
        (badblocks(512), "badblocks"),
    ];
    for (file, kind) in files {
        for (format, name) in formats {
            match listing(file, format, 4) {
                Err(ReadError::OtherFormat { likely, .. }) => assert_eq!(likely, kind),
                outcome => {
                    assert!(outcome.is_ok() && name == kind, "{kind} as {name}: {outcome:?}")
                }
            }
        }
    }
}
