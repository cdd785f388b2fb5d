//! Detects a file's encoding and decodes it to UTF-8: handles gzip, byte-order marks, UTF-16 and legacy code pages.

use std::io::{BufRead, BufReader, Read};

use chardetng::EncodingDetector;
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;

use super::options::CsvOptions;
use crate::convert::input::Input;
use crate::error::{Error, Result};

const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];
const BUFFER: usize = 64 << 10;
/// With fewer non-ASCII bytes than this, detection is unreliable, and the commonest code page is the best guess.
const ENOUGH_TO_GUESS: usize = 16;
/// Detection stops after this many non-ASCII bytes, since more would add nothing.
const PLENTY: usize = 1 << 16;

pub(super) type Text = Box<dyn BufRead + Send>;

/// Returns a reader of the file's bytes from its start, decompressed if it is gzipped.
fn bytes(file: &Input) -> Result<Text> {
    let mut reader = BufReader::with_capacity(BUFFER, file.reader_from(0));
    if reader.fill_buf()?.starts_with(GZIP_MAGIC) {
        return Ok(Box::new(BufReader::with_capacity(BUFFER, MultiGzDecoder::new(reader))));
    }
    Ok(Box::new(reader))
}

/// Returns a reader of the file from its start, as UTF-8 without a byte-order mark.
pub(super) fn decode(file: &Input, encoding: &'static Encoding) -> Result<Text> {
    let decoder = DecodeReaderBytesBuilder::new().encoding(Some(encoding)).strip_bom(true).build(bytes(file)?);
    Ok(Box::new(BufReader::with_capacity(BUFFER, decoder)))
}

/// Returns the declared or detected encoding. Fails unless the whole file is valid in it.
pub(super) fn encoding(file: &Input, options: &CsvOptions, notes: &mut Vec<String>) -> Result<&'static Encoding> {
    let mut start = Vec::new();
    bytes(file)?.take(1024).read_to_end(&mut start)?;
    let named = options.encoding.as_ref().map(|label| {
        Encoding::for_label_no_replacement(label.as_bytes())
            .ok_or_else(|| Error::InvalidArgument(format!("unknown encoding {label:?}")))
    });
    let declared =
        Encoding::for_bom(&start).map(|(encoding, _)| encoding).or(named.transpose()?).or(unmarked_utf16(&start));
    let encoding = match (declared, first_fault(file, declared.unwrap_or(UTF_8))?) {
        (_, None) => return Ok(declared.unwrap_or(UTF_8)),
        (None, Some(Fault::Malformed { mostly_valid: false, .. })) => guess(file)?,
        (_, Some(fault)) => return Err(fault.explain(declared.unwrap_or(UTF_8))),
    };
    if let Some(fault) = first_fault(file, encoding)? {
        return Err(fault.explain(encoding));
    }
    notes.push(format!("it is not UTF-8, and was read as {}; --encoding names another code page", encoding.name()));
    Ok(encoding)
}

/// Detects UTF-16 without a byte-order mark: ASCII text in it has a zero in every other byte.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros =
        |offset: usize| start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count() * 4 > start.len();
    match (zeros(0), zeros(1)) {
        (false, true) => Some(UTF_16LE),
        (true, false) => Some(UTF_16BE),
        _ => None,
    }
}

enum Fault {
    /// `mostly_valid`: so much beyond ASCII is valid that the file is damaged, not differently encoded.
    Malformed {
        line: u64,
        mostly_valid: bool,
    },
    Nul {
        line: u64,
    },
}

impl Fault {
    fn explain(self, encoding: &'static Encoding) -> Error {
        Error::InvalidInput(match self {
            Self::Malformed { line, .. } => {
                format!("line {line} is not valid {}; --encoding names the encoding", encoding.name())
            }
            Self::Nul { line } => {
                format!("line {line} has a zero byte, so this is not text, or --encoding must name its encoding")
            }
        })
    }
}

fn first_fault(file: &Input, encoding: &'static Encoding) -> Result<Option<Fault>> {
    let (mut source, mut decoder) = (bytes(file)?, encoding.new_decoder_with_bom_removal());
    let (mut out, mut line) = (vec![0; 4 * BUFFER], 1);
    // Characters beyond ASCII that are valid, sequences that are not, and the line of the first of those.
    let (mut valid, mut malformed, mut first) = (0, 0, None);
    while malformed < PLENTY {
        let input = source.fill_buf()?;
        let last = input.is_empty();
        let (result, read, written) = decoder.decode_to_utf8_without_replacement(input, &mut out, last);
        source.consume(read);
        let nul = out[..written].iter().position(|&byte| byte == 0);
        let text = &out[..nul.unwrap_or(written)];
        line += text.iter().filter(|&&byte| byte == b'\n').count() as u64;
        valid += text.iter().filter(|&&byte| byte >= 0xc0).count();
        match result {
            _ if nul.is_some() => return Ok(Some(Fault::Nul { line })),
            DecoderResult::Malformed(..) => (malformed, first) = (malformed + 1, first.or(Some(line))),
            DecoderResult::InputEmpty if last => break,
            _ => {}
        }
    }
    Ok(first.map(|line| Fault::Malformed { line, mostly_valid: valid >= malformed }))
}

fn guess(file: &Input) -> Result<&'static Encoding> {
    let (mut source, mut detector) = (bytes(file)?, EncodingDetector::new());
    let (mut beyond_ascii, mut has_words) = (0, false);
    while let input @ [_, ..] = source.fill_buf()?
        && beyond_ascii < PLENTY
    {
        let len = input.len();
        if !input.is_ascii() {
            beyond_ascii += input.iter().filter(|byte| !byte.is_ascii()).count();
            has_words |= input.split(u8::is_ascii).any(|run| run.len() > 3);
            detector.feed(input, false);
        }
        source.consume(len);
    }
    Ok(if has_words || beyond_ascii >= ENOUGH_TO_GUESS { detector.guess(None, false) } else { WINDOWS_1252 })
}
