//! The links in a page. A tokenizer is enough for that, and unlike a tree builder it takes linear
//! time on any input.

use html5gum::{DefaultEmitter, StartTag, Token, Tokenizer};
use url::Url;

const LONGEST_URL: usize = 4096;
const MOST_LINKS: usize = 10_000;

pub fn in_page(html: &[u8], page: &Url) -> Vec<Url> {
    let mut emitter = DefaultEmitter::default();
    // So that the text of a script is not taken for tags.
    emitter.naively_switch_states(true);
    let (mut base, mut targets) = (None, Vec::new());
    for token in Tokenizer::new_with_emitter(html, emitter) {
        let Ok(Token::StartTag(tag)) = token else { continue };
        let has_word = |name, word: &str| {
            attribute(&tag, name)
                .is_some_and(|words| words.split([' ', ',']).any(|w| w.eq_ignore_ascii_case(word)))
        };
        match &tag.name[..] {
            b"a" | b"area" if !has_word("rel", "nofollow") => {
                targets.extend(attribute(&tag, "href"))
            }
            b"base" => base = base.or(attribute(&tag, "href")),
            b"meta" if has_word("name", "robots") && has_word("content", "nofollow") => {
                return Vec::new();
            }
            _ => {}
        }
    }
    let usable =
        |url: &Url| matches!(url.scheme(), "http" | "https") && url.as_str().len() <= LONGEST_URL;
    let base = base.and_then(|base| page.join(&base).ok()).filter(usable);
    let base = base.as_ref().unwrap_or(page);
    targets
        .iter()
        .take(MOST_LINKS)
        .filter_map(|target| base.join(target).ok())
        .filter(usable)
        .collect()
}

fn attribute(tag: &StartTag<()>, name: &str) -> Option<String> {
    Some(String::from_utf8_lossy(&tag.attributes.get(name.as_bytes())?.value).into_owned())
}
