//! Prints the result of each page, as text or as JSON.

use std::fmt::Display;
use std::io::{self, Write};

use console::{Style, Term, TermTarget};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value, json};
use shortbread_examples::terminal::printable;
use url::Url;

use crate::options::Options;
use crate::page::{CookieEvent, Effect, Outcome, Page, Skip, normalized};
use crate::{action, verbose};

#[derive(Clone)]
pub struct Printer {
    /// It draws nothing unless standard error is a terminal.
    pub progress: ProgressBar,
    verbose: bool,
    quiet: bool,
    json: bool,
    show_values: bool,
}

impl Printer {
    pub fn new(options: &Options) -> anyhow::Result<Printer> {
        let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} pages")?;
        Ok(Printer {
            progress: ProgressBar::no_length().with_style(style),
            verbose: options.verbose,
            quiet: options.quiet,
            json: options.json,
            show_values: options.jar.show_values,
        })
    }

    pub fn warn(&self, text: impl Display) {
        // A failure to print a warning does not stop the crawl.
        let _ = self.progress.suspend(|| print_line(Term::stderr(), Style::new().yellow(), text));
    }

    pub fn page(&self, page: &Page) -> io::Result<()> {
        // A redirect reached this page while the link was queued, so it has already been printed.
        if matches!(page.outcome, Outcome::Skipped(Skip::Fetched)) && !page.was_attempted() {
            return Ok(());
        }
        if self.quiet && !page.is_broken() {
            return Ok(());
        }
        self.progress.suspend(|| match self.json {
            true => writeln!(io::stdout(), "{}", in_ascii(&self.record(page))),
            false => self.in_words(page),
        })
    }

    fn in_words(&self, page: &Page) -> io::Result<()> {
        if self.verbose {
            for (style, line) in page.steps.iter().flat_map(verbose::lines) {
                print_line(Term::stdout(), style, line)?;
            }
        }
        let mut place = self.url_of(page).to_string();
        if page.was_redirected() {
            place += &format!(" (redirected from {})", normalized(&page.visit.url));
        }
        let source = page.visit.from.as_ref().map(|from| format!(" (linked from {from})"));
        let source = source.unwrap_or_default();
        let (out, style) = (Term::stdout(), Style::new());
        match &page.outcome {
            Outcome::Answered { status, .. } if !status.is_success() => {
                print_line(out, style.red(), format_args!("{} {place}{source}", status.as_u16()))
            }
            Outcome::Answered { .. } if self.verbose => Ok(()),
            Outcome::Answered { status, .. } => {
                print_line(out, style, format_args!("{} {place}", status.as_u16()))
            }
            Outcome::Skipped(why) => {
                print_line(out, style.yellow(), format_args!("skipped {place}: {why}"))
            }
            Outcome::Failed(why) => {
                let line = format!("failed {place}{source}: {}", printable(why));
                print_line(Term::stderr(), style.red(), line)
            }
        }
    }

    /// A link that was skipped as a logout or an action often has the session's CSRF token.
    fn url_of(&self, page: &Page) -> Url {
        match page.outcome {
            Outcome::Skipped(Skip::Action(_) | Skip::Logout) if !self.show_values => {
                action::without_tokens(&page.url)
            }
            _ => page.url.clone(),
        }
    }

    fn record(&self, page: &Page) -> Value {
        let (mut set, mut deleted, mut refused) = (Vec::new(), Vec::new(), Vec::new());
        for step in &page.steps {
            for CookieEvent { name, effect, line } in step.cookie_events() {
                let mut cookie =
                    json!({ "name": String::from_utf8_lossy(name), "url": step.url.as_str() });
                if let Some(line) = line.filter(|_| self.show_values) {
                    cookie["line"] = String::from_utf8_lossy(line.as_bytes()).into();
                }
                match effect {
                    Effect::Set => set.push(cookie),
                    Effect::Deleted => deleted.push(cookie),
                    Effect::Refused(why) => {
                        cookie["reason"] = why.to_string().into();
                        refused.push(cookie);
                    }
                }
            }
        }
        let (status, skipped, error) = match &page.outcome {
            Outcome::Answered { status, .. } => (Some(status.as_u16()), None, None),
            Outcome::Skipped(why) => (None, Some(why.to_string()), None),
            Outcome::Failed(why) => (None, None, Some(why)),
        };
        let first = normalized(&page.visit.url);
        json!({
            "url": self.url_of(page).as_str(),
            "redirected_from": page.was_redirected().then_some(first.as_str()),
            "linked_from": page.visit.from.as_ref().map(|from| from.as_str()),
            "status": status,
            "skipped": skipped,
            "error": error,
            "cookies": { "set": set, "deleted": deleted, "refused": refused },
        })
    }
}

/// On a terminal, a line is coloured unless `NO_COLOR` is set, and a long one is wrapped at a space.
fn print_line(mut term: Term, style: Style, text: impl Display) -> io::Result<()> {
    const INDENT: &str = "      ";
    let style =
        if matches!(term.target(), TermTarget::Stderr) { style.for_stderr() } else { style };
    let width = width_of(&term).map_or(usize::MAX, usize::from);
    let (mut wrapped, mut column) = (String::new(), 0);
    for word in text.to_string().split_inclusive(' ') {
        if column > INDENT.len() && column + word.trim_end().chars().count() > width {
            wrapped = format!("{}\n{INDENT}", wrapped.trim_end());
            column = INDENT.len();
        }
        wrapped += word;
        column += word.chars().count();
    }
    term.write_all(format!("{}\n", style.apply_to(wrapped)).as_bytes())
}

/// The number of columns, or `None` if the output does not go to a terminal.
pub fn width_of(term: &Term) -> Option<u16> {
    term.size_checked().map(|(_, columns)| columns)
}

/// JSON may hold characters that a terminal acts on. Escaped, they mean the same to a parser.
fn in_ascii(record: &Value) -> String {
    let escape = |unit: u16| match u8::try_from(unit) {
        Ok(byte @ b' '..=b'~') => char::from(byte).to_string(),
        _ => format!("\\u{unit:04x}"),
    };
    record.to_string().encode_utf16().map(escape).collect()
}
