//! Finds `Cookie` and `Set-Cookie` headers in copied text: with or without their labels, quoted or
//! wrapped, alone or among the other headers of a request or a response.

use std::borrow::Cow;
use std::iter;

use super::quotes::{self, StringLiteral};
use super::repair::{is_name, strip_padding};
use super::report::Assumption;
use super::text_lines::{self, contains};
use crate::rules::date;
use crate::rules::parse::{self, Pair};

/// Nothing wraps text at fewer columns than this.
const MIN_WRAPPED_BYTES: usize = 40;
const OBSOLETE_ATTRIBUTES: [&str; 3] = ["version", "comment", "port"];

/// The kind of header that a line holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeaderKind {
    /// A `Cookie` header.
    Cookie,
    /// A `Set-Cookie` header.
    SetCookie,
    /// Another header, a comment, or the first line of a request or a response.
    OtherHeader,
    /// None of those.
    Unknown,
}

/// A header in copied text.
#[allow(missing_debug_implementations, reason = "it holds values")]
pub struct CopiedHeader<'a> {
    /// The number of its first line, from 1.
    pub number: usize,
    /// Which header it is.
    pub kind: HeaderKind,
    /// The header's name as it is written, or empty if the text has none.
    pub label: Vec<u8>,
    /// The header's value, without any quotes around it.
    pub value: Cow<'a, [u8]>,
    /// What was assumed in order to read it.
    pub assumption: Option<Assumption>,
}

/// Whether a file's text is copied headers.
pub fn recognises(text: &[u8]) -> bool {
    // A line of a web page or of a program can look like a pair.
    let markup = text.trim_ascii_start().starts_with(b"<") && !text.starts_with(b"< ");
    let mut lines = text_lines::content_lines(text).map(|line| read(line.text)).peekable();
    !markup
        && !text.contains(&0)
        && (lines.peek().is_some_and(CopiedHeader::has_cookies)
            || lines.any(|line| line.is_labelled()))
}

/// The headers in `text`. The lines around each one help to tell what it is.
pub fn lines(text: &[u8]) -> impl Iterator<Item = CopiedHeader<'_>> {
    let mut classifier = Classifier::new(text);
    joined_lines(text, classifier.names_on_own_lines)
        .filter_map(move |(line, after_blank)| classifier.classify(line, after_blank))
}

/// Decides what each line is, given the lines before it.
struct Classifier {
    /// Chrome's list of headers is copied with each name and each value on a line of its own.
    names_on_own_lines: bool,
    /// If some line says `Cookie:`, pairs on a line with no label are not cookies.
    has_cookie_label: bool,
    section: Section,
    label: OpenLabel,
    /// The previous line was a `Cookie` header with a `;`, so this one may be its wrapped end.
    after_several_pairs: bool,
}

/// The part of an HTTP message that the text has reached.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Section {
    BeforeHeaders,
    Headers,
    /// After the blank line that ends the headers. A form here looks like cookies, and has
    /// passwords.
    Body,
}

/// A `Cookie` or `Set-Cookie` label on a line of its own, which applies to the lines below it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum OpenLabel {
    None,
    /// The next line is its value, whatever that looks like.
    AwaitingValue(HeaderKind),
    /// It has had a value, and takes more for as long as they look like cookies.
    AfterValue(HeaderKind),
}

impl Classifier {
    fn new(text: &[u8]) -> Classifier {
        let lines = || text_lines::content_lines(text).map(|line| read(line.text));
        Classifier {
            names_on_own_lines: lines().any(|line| line.is_label_alone()),
            has_cookie_label: lines()
                .any(|line| line.kind == HeaderKind::Cookie && line.is_labelled()),
            section: Section::BeforeHeaders,
            label: OpenLabel::None,
            after_several_pairs: false,
        }
    }

    /// `None` for a line that is blank or only a label.
    fn classify<'a>(
        &mut self,
        mut line: CopiedHeader<'a>,
        after_blank: bool,
    ) -> Option<CopiedHeader<'a>> {
        let is_blank = line.kind == HeaderKind::OtherHeader && line.value.is_empty();
        if self.section == Section::Headers && (after_blank || is_blank) {
            self.section = Section::Body;
        }
        let (is_labelled, inherited) = (line.is_labelled(), self.inherited_kind(&line));
        if !is_labelled {
            line.kind = inherited.unwrap_or_else(|| self.kind_without_label(&line));
            if line.kind == HeaderKind::Cookie && self.after_several_pairs && !after_blank {
                line.assumption.get_or_insert(Assumption::NotWrapped);
            }
        }
        self.advance(&line, is_labelled, inherited);
        (!line.is_label_alone() && !is_blank).then_some(line)
    }

    /// The kind that a label on an earlier line gives this one.
    fn inherited_kind(&self, line: &CopiedHeader<'_>) -> Option<HeaderKind> {
        match self.label {
            _ if line.is_labelled() => None,
            OpenLabel::AwaitingValue(kind) => Some(kind),
            OpenLabel::AfterValue(kind) if line.has_cookies() && self.section != Section::Body => {
                Some(kind)
            }
            _ => None,
        }
    }

    fn kind_without_label(&self, line: &CopiedHeader<'_>) -> HeaderKind {
        match line.kind {
            _ if self.section == Section::Body && line.has_cookies() => HeaderKind::Unknown,
            _ if self.names_on_own_lines => HeaderKind::OtherHeader,
            HeaderKind::Cookie if self.has_cookie_label => HeaderKind::Unknown,
            kind => kind,
        }
    }

    /// Moves to the state that follows `line`.
    fn advance(
        &mut self,
        line: &CopiedHeader<'_>,
        is_labelled: bool,
        inherited: Option<HeaderKind>,
    ) {
        self.after_several_pairs = line.kind == HeaderKind::Cookie && line.value.contains(&b';');
        self.label = if line.is_label_alone() {
            OpenLabel::AwaitingValue(line.kind)
        } else {
            inherited.map_or(OpenLabel::None, OpenLabel::AfterValue)
        };
        let is_other_header = line.kind == HeaderKind::OtherHeader && !line.value.starts_with(b"#");
        self.section = match self.section {
            _ if is_labelled => Section::Headers,
            Section::BeforeHeaders if is_other_header => Section::Headers,
            Section::Body if self.label != OpenLabel::None => Section::Headers,
            section => section,
        };
    }
}

impl CopiedHeader<'_> {
    fn has_cookies(&self) -> bool {
        matches!(self.kind, HeaderKind::Cookie | HeaderKind::SetCookie)
    }

    /// Whether it is labelled as a `Cookie` or a `Set-Cookie` header.
    fn is_labelled(&self) -> bool {
        self.has_cookies() && !self.label.is_empty()
    }

    fn is_label_alone(&self) -> bool {
        self.has_cookies() && self.value.is_empty()
    }

    fn into_owned(self) -> CopiedHeader<'static> {
        CopiedHeader { value: self.value.into_owned().into(), ..self }
    }
}

/// Joins each line with those that it was wrapped onto, and parses it. The flag says whether a
/// blank line came before it.
fn joined_lines(
    text: &[u8],
    names_on_own_lines: bool,
) -> impl Iterator<Item = (CopiedHeader<'_>, bool)> {
    let (mut lines, mut next_number) = (text_lines::lines(text).peekable(), 0);
    iter::from_fn(move || {
        let first = lines.next()?;
        let (after_blank, mut last) = (first.number > next_number, first);
        let (mut line, mut joined, mut splits_a_pair) = (read(first.text), Vec::new(), false);
        let may_continue = line.kind == HeaderKind::Cookie && !line.is_label_alone();
        while let Some(next) = lines.next_if(|next| {
            may_continue
                && next.number == last.number + 1
                && continues_on(last.text, next.text, names_on_own_lines)
        }) {
            joined.extend_from_slice(last.text.trim_ascii());
            splits_a_pair |= !joined.ends_with(b";") && !next.text.trim_ascii().starts_with(b";");
            last = next;
        }
        if !joined.is_empty() {
            line = read(&[&joined, last.text.trim_ascii()].concat()).into_owned();
            line.assumption = splits_a_pair.then_some(Assumption::Wrapped).or(line.assumption);
        }
        next_number = last.number + 1;
        Some((CopiedHeader { number: first.number, ..line }, after_blank))
    })
}

/// Whether the `Cookie` header in `line` continues on the `next` line.
fn continues_on(line: &[u8], next: &[u8], names_on_own_lines: bool) -> bool {
    let (line, next) = (line.trim_ascii(), next.trim_ascii());
    let end = line.rsplit(|&byte| byte == b';').next().unwrap_or_default();
    let start = next.split(|&byte| byte == b';').next().unwrap_or_default();
    let (has_several, next_has_several) = (end.len() < line.len(), start.len() < next.len());
    let CopiedHeader { kind, label, .. } = read(next);
    if kind == HeaderKind::OtherHeader
        || !label.is_empty()
        || (names_on_own_lines && !next_has_several)
    {
        return false;
    }
    let padding = start.len() - strip_padding(start).len();
    let is_piece = !strip_padding(start).iter().any(|byte| b"= ".contains(byte))
        && (padding != 1 || has_several);
    let looks_wrapped = next_has_several || line.len() >= MIN_WRAPPED_BYTES.max(next.len());
    match end {
        [] => kind == HeaderKind::Cookie,
        _ if has_several && !end.contains(&b'=') => start.contains(&b'='),
        _ => is_piece && looks_wrapped,
    }
}

/// Parses one line, without regard to the lines around it.
fn read(text: &[u8]) -> CopiedHeader<'_> {
    let text = strip_curl_prefix(text.trim_ascii());
    match quotes::literal(text) {
        Some(StringLiteral { before: [] | [b'-', ..], text: Cow::Borrowed(inner) }) => {
            read_unquoted(inner)
        }
        Some(StringLiteral { before: [] | [b'-', ..], text }) => read_unquoted(&text).into_owned(),
        Some(StringLiteral { before, text }) if holds_cookies(before, &text) => {
            let line = read_unquoted(&text).into_owned();
            let is_set = contains(&before.to_ascii_lowercase(), "set-cookie");
            let (kind, label) =
                if is_set { (HeaderKind::SetCookie, "Set-Cookie") } else { (line.kind, "Cookie") };
            CopiedHeader { kind, label: label.into(), ..line }
        }
        _ => read_unquoted(text),
    }
}

/// Whether a quoted string that is assigned to a variable or a key is a whole header.
/// `cookie="a=1"` may be one cookie, but no cookie's value has a semicolon.
fn holds_cookies(before: &[u8], text: &[u8]) -> bool {
    let could_be_a_name = before.strip_suffix(b"=").is_some_and(is_name);
    let says_cookie = contains(&before.to_ascii_lowercase(), "cookie")
        && !(could_be_a_name && before.iter().any(u8::is_ascii_lowercase));
    // As in `Cookie: a="b=c"`.
    let inside_a_header = before.ends_with(b"=") && !read_unquoted(before).label.is_empty();
    read_unquoted(text).has_cookies()
        && !inside_a_header
        && (says_cookie || (text.contains(&b';') && before.trim_ascii_end().ends_with(b"=")))
}

fn read_unquoted(text: &[u8]) -> CopiedHeader<'_> {
    let text = text.trim_ascii();
    let line = |kind, label: &[u8], value, assumption| CopiedHeader {
        number: 0,
        kind,
        label: label.to_vec(),
        value: Cow::Borrowed(value),
        assumption,
    };
    // HTTP/2's pseudo-headers start with a colon.
    let in_label = |byte: &&u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
    let colon = usize::from(text.starts_with(b":"));
    let (label, rest) = text.split_at(colon + text[colon..].iter().take_while(in_label).count());
    let named = [("cookie", HeaderKind::Cookie), ("set-cookie", HeaderKind::SetCookie)]
        .into_iter()
        .find_map(|(name, kind)| label.eq_ignore_ascii_case(name.as_bytes()).then_some(kind));
    let first_pair = rest.split(|&byte| byte == b';').next().unwrap_or_default();
    match (named, rest, rest.trim_ascii_start()) {
        (Some(kind), _, [b':', value @ ..]) | (Some(kind), [] | [b'\t', ..], value) => {
            line(kind, label, value.trim_ascii(), None)
        }
        // A name such as `user:id` has a colon too, but no space after it.
        (_, [b':', b' ' | b'\t', ..], _) => line(HeaderKind::OtherHeader, label, text, None),
        (_, [b':', ..], _) if !first_pair.contains(&b'=') => {
            line(HeaderKind::OtherHeader, b"", text, None)
        }
        (_, [b'=', value @ ..], _) if is_variable(label) && starts_with_pair(value) => {
            line(HeaderKind::Cookie, b"Cookie", value, Some(Assumption::Variable))
        }
        _ => line(unlabelled(text), b"", text, None),
    }
}

fn is_variable(name: &[u8]) -> bool {
    (name.ends_with(b"COOKIE") || name.ends_with(b"COOKIES"))
        && !name.iter().any(u8::is_ascii_lowercase)
}

fn unlabelled(text: &[u8]) -> HeaderKind {
    // The first pair may be damaged, but a line with several words before it is prose or code.
    let (first, rest) =
        text.split_at(text.iter().position(|&byte| byte == b';').unwrap_or(text.len()));
    let has_pairs = starts_with_pair(text)
        || (first.iter().filter(|&&byte| byte == b' ').count() < 2
            && rest.get(1..).is_some_and(starts_with_pair));
    let is_start_line = !starts_with_pair(text) && contains(text, "HTTP/");
    if text.is_empty() || text.starts_with(b"#") || is_start_line {
        HeaderKind::OtherHeader
    } else if !has_pairs {
        HeaderKind::Unknown
    } else if split_joined(text).any(has_attributes) {
        HeaderKind::SetCookie
    } else {
        HeaderKind::Cookie
    }
}

/// Whether the text starts with `name=`, perhaps after a quote that a later line closes.
fn starts_with_pair(text: &[u8]) -> bool {
    let text = text.trim_ascii_start();
    let text = text.strip_prefix(b"\"").or(text.strip_prefix(b"'")).unwrap_or(text);
    text.iter().position(|&byte| byte == b'=').is_some_and(|equals| is_name(&text[..equals]))
}

/// Whether the pairs after the first are attributes: `a=1; Path=/` and not `a=1; b=2`. One cookie
/// among others may well be called `domain`.
fn has_attributes(line: &[u8]) -> bool {
    let mut has_likely_attribute = false;
    let mut has_other_pair = false;
    for (name, value) in parse::pairs(line).skip(1) {
        if is_certainly_attribute((name, value)) {
            return true;
        } else if is_one_of(name, &["domain", "path", "expires", "priority"]) {
            has_likely_attribute = true;
        } else if !is_one_of(name, &OBSOLETE_ATTRIBUTES) {
            has_other_pair = true;
        }
    }
    has_likely_attribute && !has_other_pair
}

fn is_certainly_attribute((name, value): Pair<'_>) -> bool {
    match name {
        b"" => is_one_of(value, &["secure", "httponly", "partitioned"]),
        b"Path" => value.starts_with(b"/"),
        _ if name.eq_ignore_ascii_case(b"expires") => date::parse(value).is_some(),
        _ => is_one_of(name, &["max-age", "samesite"]),
    }
}

fn is_one_of(word: &[u8], names: &[&str]) -> bool {
    names.iter().any(|name| word.eq_ignore_ascii_case(name.as_bytes()))
}

/// Splits `Set-Cookie` lines that were joined with commas, as Safari and Python's requests join
/// them: at each `, name=` that is not inside quotes. The comma in a date has no `=` after it.
pub fn split_joined(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(text);
    iter::from_fn(move || {
        let (text, mut quoted) = (rest?, false);
        let comma = (0..text.len()).find(|&at| {
            // A semicolon ends a value, even one with a stray quote.
            quoted = (quoted != (text[at] == b'"')) && text[at] != b';';
            !quoted && text[at..].strip_prefix(b", ").is_some_and(starts_with_a_name)
        });
        rest = comma.map(|at| &text[at + 2..]);
        Some(&text[..comma.unwrap_or(text.len())])
    })
}

fn starts_with_a_name(text: &[u8]) -> bool {
    let end = text.iter().position(|byte| b"=; \"".contains(byte));
    end.is_some_and(|end| end > 0 && text[end] == b'=')
}

/// Strips the `>` or `<` that `curl -v` puts before each header.
fn strip_curl_prefix(line: &[u8]) -> &[u8] {
    match line {
        [b'<' | b'>', rest @ ..] => rest.trim_ascii_start(),
        _ => line,
    }
}
