//! What "Copy as cURL" gives: one command or several, each with its URL. It is read, never run.

use url::Url;

use crate::files::error::{FileError, FileErrorKind};
use crate::files::limits::MAX_ROWS;
use crate::files::report::{Position, Skip};
use crate::files::shared::row::{self, Rows};
use crate::files::shared::shell::{Word, Words};
use crate::files::shared::text;

/// The options that take a value, so that none is mistaken for the URL or for another option.
const SHORT_WITH_VALUE: &[u8] = b"AbcCdDeEFHKmoPQrtTuUwxXyYz";
const LONG_WITH_VALUE: &str = "cacert cert config connect-timeout connect-to cookie cookie-jar \
    data data-ascii data-binary data-raw data-urlencode doh-url dump-header form form-string \
    header interface json key max-redirs max-time noproxy oauth2-bearer output preproxy proxy \
    proxy-header proxy-user proxy1.0 range referer request request-target resolve retry socks5 \
    socks5-hostname upload-file url url-query user user-agent write-out";

pub(crate) fn recognises(text: &[u8]) -> bool {
    text::content_lines(text).next().is_some_and(|line| {
        let mut words = line.text.split(|&byte| byte == b' ').filter(|word| !is_prompt(word));
        words.next().is_some_and(is_curl) && words.next().is_some()
    })
}

pub(crate) fn read(text: &[u8], rows: &mut Rows<'_>) -> Result<(), FileError> {
    let (skipped_lines, text) = without_leading_comments(text);
    let mut words = Words::new(text);
    let mut command = None;
    while let Some(Word { line, text: word }) = words.next().transpose()? {
        if is_curl(&word) || matches!(&word[..], b";" | b"&" | b"|") {
            let next = is_curl(&word).then(Command::default);
            std::mem::replace(&mut command, next).map_or(Ok(()), |done| done.push_to(rows))?;
        } else if let Some(command) = &mut command {
            let Some((option, attached)) = option_with_value(&word) else {
                command.take_plain(&word);
                continue;
            };
            let value = match attached {
                Some(value) => value.to_vec(),
                None => words.next().ok_or(FileErrorKind::CutOff)??.text,
            };
            command.take_option(option, value, Position::Line(skipped_lines + line))?;
        }
    }
    command.map_or(Ok(()), |done| done.push_to(rows))?;
    if rows.is_empty() {
        let why =
            "is a cURL command with no cookies; copy a request that was made after logging in";
        return Err(FileError::because(FileErrorKind::NoCookies, why));
    }
    rows.check_some_are_cookies()
}

#[derive(Default)]
struct Command {
    url: Option<Url>,
    /// curl takes a word with no scheme to be http.
    url_without_scheme: Option<Url>,
    headers: Vec<(Position, Result<Vec<u8>, Skip>)>,
}

impl Command {
    fn take_plain(&mut self, word: &[u8]) {
        // Browsers escape the brackets that curl would expand.
        let word = String::from_utf8_lossy(word).replace('\\', "");
        if word.contains("://") {
            self.url = self.url.take().or_else(|| row::web_address(&word));
        } else if word.starts_with(char::is_alphanumeric) && word.contains(['.', ':', '/']) {
            let url = || row::web_address(&format!("http://{word}"));
            self.url_without_scheme = self.url_without_scheme.take().or_else(url);
        }
    }

    fn take_option(
        &mut self,
        option: &[u8],
        value: Vec<u8>,
        position: Position,
    ) -> Result<(), FileErrorKind> {
        let header = match option {
            b"url" => {
                self.take_plain(&value);
                return Ok(());
            }
            b"H" | b"header" if text::after(value.trim_ascii(), "cookie:").is_some() => Ok(value),
            b"b" | b"cookie" if value.contains(&b'=') => Ok(value),
            // With no `=` it names a file, and one file must not make us open another.
            b"b" | b"cookie" if !value.is_empty() => Err(Skip::Unreadable("cookie file")),
            _ => return Ok(()),
        };
        self.headers.push((position, header));
        if self.headers.len() > MAX_ROWS { Err(FileErrorKind::TooLarge) } else { Ok(()) }
    }

    fn push_to(self, rows: &mut Rows<'_>) -> Result<(), FileError> {
        let url = self.url.as_ref().or(self.url_without_scheme.as_ref()).or(rows.url);
        let mut pairs = Vec::new();
        for (position, header) in &self.headers {
            match header {
                Ok(_) if url.is_none() => rows.push(*position, Err(Skip::NoHost))?,
                Ok(header) => row::add_pairs(&mut pairs, *position, header)?,
                Err(why) => rows.push(*position, Err(why.clone()))?,
            }
        }
        url.map_or(Ok(()), |url| rows.push_pasted(url, &pairs))
    }
}

/// If the word is an option that takes a value: its name, and the value if the word has it too, as
/// in `-ba=1`, `-sSb` or `--cookie=a=1`.
fn option_with_value(word: &[u8]) -> Option<(&[u8], Option<&[u8]>)> {
    if let Some(long) = word.strip_prefix(b"--") {
        let mut parts = long.splitn(2, |&byte| byte == b'=');
        let name = parts.next()?;
        let known = LONG_WITH_VALUE.split(' ').any(|known| known.as_bytes() == name);
        return known.then(|| (name, parts.next()));
    }
    let letters = word.strip_prefix(b"-")?;
    let at = letters.iter().position(|letter| SHORT_WITH_VALUE.contains(letter))?;
    Some((&letters[at..=at], Some(&letters[at + 1..]).filter(|value| !value.is_empty())))
}

fn is_curl(word: &[u8]) -> bool {
    word.eq_ignore_ascii_case(b"curl") || word.eq_ignore_ascii_case(b"curl.exe")
}

fn is_prompt(word: &[u8]) -> bool {
    matches!(word, b"$" | b"%" | b">")
}

/// A comment may hold a stray quote. Also gives the number of lines that were dropped.
fn without_leading_comments(text: &[u8]) -> (usize, &[u8]) {
    let lines = text.split_inclusive(|&byte| byte == b'\n');
    let comments = lines.take_while(|line| matches!(line.trim_ascii(), [] | [b'#', ..]));
    comments.fold((0, text), |(count, rest), line| (count + 1, &rest[line.len()..]))
}
