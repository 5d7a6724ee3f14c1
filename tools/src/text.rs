//! Reads the text files that users write, however their editor saved them.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

const LARGEST_FILE: u64 = 1 << 20;

/// The text of a file of up to 1 MiB.
pub(crate) fn read(path: &Path) -> Result<String> {
    let name = path.display();
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {name}"))?;
    ensure!(
        bytes.len() as u64 <= LARGEST_FILE,
        "{name} is over the limit of 1 MiB: is it the right file?"
    );
    decode(&bytes).with_context(|| name.to_string())
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and ends each line in LF.
pub fn decode(bytes: &[u8]) -> Result<String> {
    // Our files begin with an ASCII character, which in UTF-16 has a zero for one of its bytes.
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let (text, is_damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    // An end-of-file character is what `copy` leaves behind on Windows.
    let text = text.trim_end_matches('\x1a').replace("\r\n", "\n").replace('\r', "\n");
    let is_spoilt = |line| without_comment(line).contains(char::REPLACEMENT_CHARACTER);
    if is_damaged && let Some(index) = text.lines().position(is_spoilt) {
        bail!("line {} is not valid {}: save the file as UTF-8", index + 1, encoding.name());
    }
    Ok(text)
}

/// A comment may be in any code page, since nothing reads it. A `#` within quotes begins none.
fn without_comment(line: &str) -> &str {
    let is_closed = |code: &&str| {
        ['"', '\''].iter().all(|&quote| code.matches(quote).count().is_multiple_of(2))
    };
    line.split_once('#').map(|(code, _)| code).filter(is_closed).unwrap_or(line)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_that_windows_saves_text_reads_the_same() {
        let saved = "a = \"щит\"\r\nb = 2\r\n";
        for mark in ["", "\u{feff}"] {
            let text = format!("{mark}{saved}");
            let utf16 =
                |to_bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(to_bytes).collect();
            for bytes in
                [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
            {
                assert_eq!(decode(&bytes).unwrap(), "a = \"щит\"\nb = 2\n");
            }
        }
    }

    #[test]
    fn legacy_code_page_passes_in_a_comment_and_is_refused_in_a_value() {
        let error = decode(b"a = '1' # \xf9\xe8\xf2\nb = '#\xf9'\n").unwrap_err().to_string();
        assert_eq!(error, "line 2 is not valid UTF-8: save the file as UTF-8");
    }
}
