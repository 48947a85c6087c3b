//! A site's rules for crawlers: robots.txt (RFC 9309), `X-Robots-Tag` and `<meta name=robots>`.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::ensure;
use http::StatusCode;
use percent_encoding::percent_decode;
use reqwest::Response;
use url::{Position, Url};

use crate::body::read_up_to;
use crate::page::Skip;

/// This crawler's name in a `User-agent` line.
pub const AGENT: &str = "shortbread-crawler";
const MAX_CRAWL_DELAY: Duration = Duration::from_secs(60);
/// Each rule with a wildcard may scan the whole URL. This bounds the bytes scanned for one URL.
const MAX_BYTES_SCANNED: usize = 2_000_000;

pub struct Rules {
    robots: robotxt::Robots,
    wildcard_rules: usize,
}

impl Rules {
    pub async fn read(response: Response) -> anyhow::Result<Rules> {
        let status = response.status();
        ensure!(!status.is_server_error() && status != StatusCode::TOO_MANY_REQUESTS, "{status}");
        let mut text = Vec::new();
        if status.is_success() {
            (text, _) = read_up_to(response, robotxt::BYTE_LIMIT + 1).await?;
        }
        if text.len() > robotxt::BYTE_LIMIT {
            // A truncated rule would forbid or allow too much.
            text.truncate(text.iter().rposition(|byte| b"\r\n".contains(byte)).unwrap_or(0));
        }
        let lines = text.split(|byte| b"\r\n".contains(byte)).map(without_agent_version);
        let text = without_optional_escapes(&lines.collect::<Vec<_>>().join(&b'\n'));
        let robots = robotxt::Robots::parse(&text, AGENT);
        let wildcard_rules = robots.rules().iter().filter(|r| r.pattern().contains('*')).count();
        Ok(Rules { robots, wildcard_rules })
    }

    pub fn check(&self, url: &Url) -> Result<(), Skip> {
        let path = &url[Position::BeforePath..Position::AfterQuery];
        if path.len().saturating_mul(self.wildcard_rules) > MAX_BYTES_SCANNED {
            return Err(Skip::TooCostlyToCheck);
        }
        let path = without_optional_escapes(path.as_bytes());
        let spellings = spellings(&String::from_utf8_lossy(&path));
        let rules = spellings.iter().filter_map(|path| self.robots.matching_rule(path));
        match rules.max_by_key(|rule| (rule.pattern().len(), rule.is_allow())) {
            Some(rule) if !rule.is_allow() && path != b"/robots.txt" => Err(Skip::Forbidden),
            _ => Ok(()),
        }
    }

    pub fn crawl_delay(&self) -> Duration {
        self.robots.crawl_delay().unwrap_or_default().min(MAX_CRAWL_DELAY)
    }
}

/// People add a version or a comment to the agent's name. RFC 9309 reads only the name.
fn without_agent_version(line: &[u8]) -> &[u8] {
    let Some(colon) = line.iter().position(|&byte| byte == b':') else { return line };
    let (key, value) = (line[..colon].trim_ascii(), line[colon + 1..].trim_ascii_start());
    let in_name = |byte: &&u8| byte.is_ascii_alphabetic() || b"-_".contains(byte);
    let (name, rest) = value.split_at(value.iter().take_while(in_name).count());
    let is_our_agent =
        key.to_ascii_lowercase().ends_with(b"agent") && name.eq_ignore_ascii_case(AGENT.as_bytes());
    if is_our_agent { &line[..line.len() - rest.len()] } else { line }
}

/// The ways that a rule may write this path and query. The `robotxt` crate compares these escapes
/// without decoding them.
fn spellings(target: &str) -> BTreeSet<String> {
    let (path, query) = target.split_at(target.find('?').unwrap_or(target.len()));
    let escaped = query.replace(':', "%3A").replace('/', "%2F");
    let plain = [("%3A", ":"), ("%3a", ":"), ("%2F", "/"), ("%2f", "/")]
        .iter()
        .fold(query.to_owned(), |query, (escape, plain)| query.replace(escape, plain));
    // In a rule, a bare `*` or `$` would be a wildcard.
    let literal = target.replace('*', "%2A").replace('$', "%24");
    [target.to_owned(), literal, path.to_owned() + &escaped, path.to_owned() + &plain].into()
}

/// Decodes the characters that are not delimiters in a URL, and whose percent-encoding is optional.
/// The `robotxt` crate would treat the encoded and the literal form as different paths.
fn without_optional_escapes(mut text: &[u8]) -> Vec<u8> {
    let mut plain = Vec::with_capacity(text.len());
    while let Some(&first) = text.first() {
        let escape = text.get(..3).filter(|_| first == b'%');
        let decoded = escape.and_then(|escape| percent_decode(escape).next());
        let optional = decoded.filter(|byte| b"!'()[\\]^|".contains(byte));
        plain.push(optional.unwrap_or(first));
        text = &text[if optional.is_some() { 3 } else { 1 }..];
    }
    plain
}

/// Whether a list such as `noindex, nofollow` tells this crawler not to follow a page's links.
/// After a name, as in `otherbot: noindex, nofollow`, the rest is for that robot.
pub fn says_nofollow(directives: &str) -> bool {
    let mut applies_to_us = true;
    directives.to_ascii_lowercase().split(',').any(|mut directive| {
        match directive.split_once(':').map(|(name, rest)| (name.trim(), rest)) {
            // These take a value, which may be `none`.
            Some((name, _)) if name.starts_with("max-") || name == "unavailable_after" => {
                return false;
            }
            Some((robot, rest)) if !robot.contains(' ') => {
                applies_to_us = robot == AGENT || robot == "*";
                directive = rest;
            }
            _ => {}
        }
        applies_to_us
            && directive.split_whitespace().any(|word| matches!(word, "nofollow" | "none"))
    })
}
