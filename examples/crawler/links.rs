//! The links in a page.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use encoding_rs::{Encoding, UTF_8};
use html5gum::{StartTag, Token};
use url::Url;

use crate::action::{self, Evidence};
use crate::html::{self, attribute, has_word};
use crate::login_form::{FormReader, LoginState};
use crate::page::{Limit, Link, Markup};
use crate::{logout, robots};

pub const MAX_LINKS: usize = 10_000;
const LONGEST_URL: usize = 4096;

/// What the crawler needs from a page's HTML.
#[derive(Default)]
pub struct Content {
    pub links: Vec<Link>,
    /// What kept any other links out.
    pub limit: Option<Limit>,
    /// Whether a `<meta>` asks that none of the links be followed.
    pub says_nofollow: bool,
    pub login_state: LoginState,
}

pub fn in_page(body: &[u8], content_type: &str, page: &Url, obeys_nofollow: bool) -> Content {
    let (text, encoding) = html::decode(body, content_type);
    let Found { base, anchors, refresh, says_nofollow, forms } = find(&text);
    let has_logout = anchors.iter().any(Anchor::is_logout);
    let login_state = if has_logout { LoginState::LoggedIn } else { forms.finish() };
    let base = base.and_then(|base| resolve(page, &base, encoding)).filter(is_short);
    let base = base.as_ref().unwrap_or(page);

    // One link that says so is enough, even one that is not to be followed.
    let logouts: HashSet<_> = anchors.iter().filter(|a| a.says_logout()).map(|a| &a.href).collect();
    let actions = actions_by_href(&anchors);
    let anchors: Vec<_> = anchors.iter().filter(|a| !(a.nofollow && obeys_nofollow)).collect();
    let mut links = Vec::new();
    let mut limit = (anchors.len() > MAX_LINKS).then_some(Limit::Links);
    for Anchor { href, .. } in anchors.into_iter().take(MAX_LINKS) {
        let action = actions.get(href.as_str()).copied().flatten();
        let markup = Markup { says_logout: logouts.contains(href), action };
        match resolve(base, href, encoding) {
            Some(url) if is_short(&url) => links.push(Link { url, markup, is_refresh: false }),
            Some(_) => limit = Some(Limit::Links),
            None => {}
        }
    }
    links.extend(refresh.and_then(|content| refresh_link(&content, page, base, encoding)));
    // So that a logout is known as one before the icon that leads to the same place is followed.
    links.sort_by_key(|link| !link.markup.says_logout);
    Content { links, limit, says_nofollow, login_state }
}

/// Decides for each target whether its links make it an action. One that asks for confirmation is
/// enough. But a plain link overrides a method: `GET /posts/3` shows what `DELETE /posts/3` deletes.
fn actions_by_href(anchors: &[Anchor]) -> HashMap<&str, Option<Evidence>> {
    let mut actions = HashMap::new();
    for anchor in anchors {
        let action = actions.entry(anchor.href.as_str()).or_insert(anchor.action);
        if *action == Some(Evidence::Method) || anchor.action == Some(Evidence::Confirmation) {
            *action = anchor.action;
        }
    }
    actions
}

pub fn in_refresh_header(header: &str, page: &Url) -> Option<Link> {
    refresh_link(header, page, page, UTF_8)
}

/// Reads a value such as `5; url='/next'`. With no URL, it leads to the page itself.
fn refresh_link(value: &str, page: &Url, base: &Url, encoding: &'static Encoding) -> Option<Link> {
    let is_separator = |c: char| c == ';' || c == ',' || c.is_ascii_whitespace();
    let value = value.trim_ascii();
    let (delay, rest) = value.split_once(is_separator).unwrap_or((value, ""));
    if delay.is_empty() || !delay.chars().all(|c| c.is_ascii_digit() || c == '.') {
        return None;
    }
    let mut target = rest.trim_start_matches(is_separator);
    if let Some((key, rest)) = target.split_once('=')
        && key.trim_ascii().eq_ignore_ascii_case("url")
    {
        target = rest.trim_ascii();
    }
    if let Some(quote) = target.chars().next().filter(|c| matches!(c, '\'' | '"')) {
        target = target[1..].split(quote).next()?;
    }
    let url = if target.is_empty() { page.clone() } else { resolve(base, target, encoding)? };
    is_short(&url).then_some(Link { url, markup: Markup::default(), is_refresh: true })
}

fn is_short(url: &Url) -> bool {
    url.as_str().len() <= LONGEST_URL
}

#[derive(Default)]
struct Found {
    base: Option<String>,
    anchors: Vec<Anchor>,
    /// The content of the first `<meta http-equiv=refresh>`.
    refresh: Option<String>,
    /// Whether a `<meta>` asks that none of the page's links be followed.
    says_nofollow: bool,
    forms: FormReader,
}

struct Anchor {
    href: String,
    nofollow: bool,
    /// All of its text, through any tags inside it.
    text: String,
    /// Whether an attribute, or one run of the text alone, reads "Log out" or the like.
    has_logout_label: bool,
    action: Option<Evidence>,
}

impl Anchor {
    fn says_logout(&self) -> bool {
        self.has_logout_label || logout::is_label(&self.text)
    }

    /// Leaves out the query, where a login page often names the page to return to.
    fn is_logout(&self) -> bool {
        self.says_logout() || logout::is_in_path(self.href.split('?').next().unwrap_or_default())
    }
}

fn find(text: &str) -> Found {
    let (mut found, mut in_anchor) = (Found::default(), false);
    for token in html::tokens(text.as_bytes()) {
        found.forms.read(&token);
        match token {
            Token::StartTag(tag) => match &tag.name[..] {
                b"a" | b"area" => {
                    let (href, nofollow) =
                        (attribute(&tag, "href"), has_word(&tag, "rel", "nofollow"));
                    in_anchor = href.is_some() && tag.name[..] == *b"a";
                    let (text, has_logout_label) = (String::new(), has_logout_label(&tag));
                    found.anchors.extend(href.map(|href| Anchor {
                        href,
                        nofollow,
                        text,
                        has_logout_label,
                        action: action::in_tag(&tag),
                    }));
                }
                b"base" => found.base = found.base.or(attribute(&tag, "href")),
                b"meta" if meta_says_nofollow(&tag) => found.says_nofollow = true,
                b"meta" if has_word(&tag, "http-equiv", "refresh") => {
                    found.refresh = found.refresh.or(attribute(&tag, "content"));
                }
                _ if in_anchor => {
                    let anchor = found.anchors.last_mut().expect("one was just added");
                    anchor.has_logout_label |= has_logout_label(&tag);
                    anchor.action = anchor.action.or(action::in_tag(&tag));
                }
                _ => {}
            },
            Token::String(text) if in_anchor => {
                let anchor = found.anchors.last_mut().expect("one was just added");
                let text = String::from_utf8_lossy(&text.value);
                anchor.has_logout_label |= logout::is_label(&text);
                anchor.text += &text;
            }
            Token::EndTag(tag) if tag.name[..] == *b"a" => in_anchor = false,
            _ => {}
        }
    }
    found
}

fn has_logout_label(tag: &StartTag<()>) -> bool {
    let labels = ["alt", "aria-label", "title", "value"].map(|name| attribute(tag, name));
    labels.iter().flatten().any(|label| logout::is_label(label))
}

fn meta_says_nofollow(tag: &StartTag<()>) -> bool {
    ["robots", robots::AGENT].iter().any(|robot| has_word(tag, "name", robot))
        && attribute(tag, "content").is_some_and(|content| robots::says_nofollow(&content))
}

/// A browser writes a link's path in UTF-8, but its query in the page's own encoding.
fn resolve(base: &Url, href: &str, encoding: &'static Encoding) -> Option<Url> {
    let encode: &dyn Fn(&str) -> Cow<'_, [u8]> = &|query| encode_query(query, encoding).into();
    let url = Url::options().base_url(Some(base)).encoding_override(Some(encode)).parse(href);
    url.ok().filter(|url| matches!(url.scheme(), "http" | "https"))
}

/// A character that the encoding lacks is sent as `&#10003;`, escaped.
fn encode_query(query: &str, encoding: &'static Encoding) -> Vec<u8> {
    let spell = |character: char| match encoding.encode(&character.to_string()) {
        (_, _, true) => format!("%26%23{}%3B", u32::from(character)),
        (_, _, false) => character.to_string(),
    };
    encoding.encode(&query.chars().map(spell).collect::<String>()).0.into_owned()
}
