//! Looks at the file that a save is about to replace.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use shortbread::Format;

/// Enough of a file to tell its kind.
const BYTES_READ: u64 = 64 << 10;

/// The start of the file, if it is one that a save replaces.
pub struct OldFile(Vec<u8>);

impl OldFile {
    pub fn at(file: &Path) -> OldFile {
        let mut start = Vec::new();
        // A pipe or standard output is written to as it is, and reading it would disturb it.
        if file.is_file() && !file.starts_with("/dev/stdout") && !file.starts_with("/dev/fd") {
            // One that cannot be read is left for the save to judge.
            let _ = File::open(file).and_then(|old| old.take(BYTES_READ).read_to_end(&mut start));
        }
        OldFile(start)
    }

    /// A HAR holds more than cookies.
    pub fn is_har(&self) -> bool {
        let text = self.bare_text();
        text.contains("\"log\":{")
            && (text.contains("\"entries\":[") || text.contains("\"creator\":{"))
    }

    /// Whether it has content, and that is not in `format`.
    pub fn is_other_than(&self, format: Format) -> bool {
        let text = self.bare_text();
        let is_same = match format {
            Format::Netscape => {
                !text.starts_with(['{', '[']) && (self.0.contains(&b'\t') || text.starts_with('#'))
            }
            _ => text.contains("\"format\":\"shortbread\""),
        };
        !text.is_empty() && !is_same
    }

    /// Without white space, a byte order mark or the zeros of UTF-16.
    fn bare_text(&self) -> String {
        self.0.iter().filter(|byte| byte.is_ascii_graphic()).map(|&byte| char::from(byte)).collect()
    }
}
