//! Tells of each page as it ends, in words or in JSON.

use std::fmt::Display;
use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value, json};
use shortbread_examples::terminal::printable;

use crate::options::Options;
use crate::page::{CookieEvent, Effect, Outcome, Page, Skip, plain};

#[derive(Clone)]
pub struct Printer {
    /// It draws nothing unless standard error is a terminal.
    pub progress: ProgressBar,
    verbose: bool,
    json: bool,
    show_values: bool,
}

impl Printer {
    pub fn new(options: &Options) -> anyhow::Result<Printer> {
        let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} pages")?;
        Ok(Printer {
            progress: ProgressBar::no_length().with_style(style),
            verbose: options.verbose,
            json: options.json,
            show_values: options.jar.show_values,
        })
    }

    pub fn warn(&self, text: impl Display) {
        // A crawl need not end because no one reads its warnings.
        let _ = self.progress.suspend(|| writeln!(io::stderr(), "{text}"));
    }

    pub fn page(&self, page: &Page) -> io::Result<()> {
        // A redirect got there while the link waited, and that has been told.
        if matches!(page.outcome, Outcome::Skipped(Skip::Fetched)) && !page.was_tried() {
            return Ok(());
        }
        self.progress.suspend(|| match self.json {
            true => writeln!(io::stdout(), "{}", in_ascii(&self.record(page))),
            false => self.in_words(page),
        })
    }

    fn in_words(&self, page: &Page) -> io::Result<()> {
        let mut out = io::stdout().lock();
        for step in page.steps.iter().filter(|_| self.verbose) {
            let story = step.hop.to_string();
            write!(out, "{}", story.replacen(step.hop.url().as_str(), step.url.as_str(), 1))?;
        }
        let place = match plain(&page.visit.url) {
            first if first == page.url => first.to_string(),
            first => format!("{} (redirected from {first})", page.url),
        };
        let source = page.visit.from.as_ref().map(|from| format!(" (linked from {from})"));
        let source = source.unwrap_or_default();
        match &page.outcome {
            Outcome::Answered { status, .. } if !status.is_success() => {
                writeln!(out, "{} {place}{source}", status.as_u16())
            }
            Outcome::Answered { .. } if self.verbose => Ok(()),
            Outcome::Answered { status, .. } => writeln!(out, "{} {place}", status.as_u16()),
            Outcome::Skipped(why) => writeln!(out, "skipped {place}: {why}"),
            Outcome::Failed(why) => {
                writeln!(io::stderr(), "failed {place}{source}: {}", printable(why))
            }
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
        let first = plain(&page.visit.url);
        json!({
            "url": page.url.as_str(),
            "redirected_from": (first != page.url).then_some(first.as_str()),
            "linked_from": page.visit.from.as_ref().map(|from| from.as_str()),
            "status": status,
            "skipped": skipped,
            "error": error,
            "cookies": { "set": set, "deleted": deleted, "refused": refused },
        })
    }
}

/// JSON may hold characters that a terminal acts on. Escaped, they mean the same to a parser.
fn in_ascii(record: &Value) -> String {
    let escape = |unit: u16| match u8::try_from(unit) {
        Ok(byte @ b' '..=b'~') => char::from(byte).to_string(),
        _ => format!("\\u{unit:04x}"),
    };
    record.to_string().encode_utf16().map(escape).collect()
}
