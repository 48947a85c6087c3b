//! Guesses whether following a link would change something on the server.

use html5gum::StartTag;
use percent_encoding::percent_decode_str;
use url::Url;

use crate::words::{contains_any, is_listed, words};

/// Words that name an action wherever they are.
const VERBS: &str = "activate approve deactivate del delete destroy disable discard dismiss \
    downvote enable erase purge reject remove revert revoke rollback toggle truncate unapprove \
    unarchive unban unblock undelete undo unfollow uninstall unlike unlink unlock unpublish unspam \
    unstar unsubscribe untrash unwatch upvote wipe";
/// Words that may also name a page, as in `/blog/archive`. They count only with an id, or as a command.
const AMBIGUOUS_VERBS: &str = "accept archive ban block cancel clear clone close decline drop \
    duplicate empty flush follow install kill like lock mark move publish reopen resend reset \
    restart restore retry spam star stop subscribe suspend trash vote watch";
/// The query parameters whose value says what a script is to do.
const COMMAND_PARAMETERS: &str =
    "a act action cmd command do doaction func method mode op operation r route sa subaction task";
/// In these folders a verb is a page's topic, as in `/docs/delete`.
const TOPIC_FOLDERS: &str =
    "blog commands doc docs faq guide guides help manual reference tag tags topics wiki";
const SCRIPT_EXTENSIONS: &str = "action ashx asp aspx cfm cgi do jsp php pl py";
/// Parts of the name of a parameter that holds a CSRF token.
const TOKEN_NAMES: &str = "authenticator csrf formhash formkey nonce postkey sectok sesskey xsrf";
/// A token with one of these in its name is a position in a list, as `pageToken` is.
const PAGING_NAMES: &str =
    "continu cursor delta next offset pag prev resum scroll search skip start sync";

/// What makes a link look like an action.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Evidence {
    #[error("it has a token")]
    Token,
    #[error("it has a verb")]
    Verb,
    #[error("it asks for confirmation")]
    Confirmation,
    #[error("it is not meant for GET")]
    Method,
}

pub fn in_url(url: &Url) -> Option<Evidence> {
    let parameters: Vec<_> = parameters(url).map(decode_parameter).collect();
    // The `nonce` of an OpenID Connect request is part of logging in.
    let is_oauth = parameters.iter().any(|(name, _)| name == "client_id");
    for (name, value) in &parameters {
        if is_token(name, value) && !(is_oauth && name == "nonce") {
            return Some(Evidence::Token);
        }
    }
    let has_command = parameters.iter().any(|(name, value)| is_command(name, value));
    (has_command || path_has_verb(url)).then_some(Evidence::Verb)
}

/// Looks for the attributes with which Rails, Turbo, htmx, Yii and the like mark an action.
pub fn in_tag(tag: &StartTag<()>) -> Option<Evidence> {
    let mut evidence = None;
    for (name, value) in &tag.attributes {
        let name = String::from_utf8_lossy(name);
        let value = String::from_utf8_lossy(&value.value).trim().to_ascii_lowercase();
        let htmx_method = name.trim_start_matches("data-").strip_prefix("hx-");
        let method = if name.ends_with("-method") { Some(&*value) } else { htmx_method };
        if method.is_some_and(|method| is_listed("delete patch post put", method)) {
            return Some(Evidence::Method);
        }
        let is_handler = name.ends_with("click") || name == "data-toggle";
        if name.contains("confirm") || (is_handler && value.contains("confirm")) {
            evidence = Some(Evidence::Confirmation);
        }
    }
    evidence
}

/// The URL with `***` for each token in its query, since a token is a secret of the session.
pub fn without_tokens(url: &Url) -> Url {
    let Some(query) = url.query() else { return url.clone() };
    let mut redacted = String::new();
    for with_separator in query.split_inclusive(['&', ';']) {
        let parameter = with_separator.trim_end_matches(['&', ';']);
        let (name, value) = decode_parameter(parameter);
        match parameter.split_once('=') {
            Some((_, value)) if is_random(&name) => redacted += &format!("***={value}"),
            Some((raw_name, _)) if is_token(&name, &value) => {
                redacted += &format!("{raw_name}=***");
            }
            _ => redacted += parameter,
        }
        redacted += &with_separator[parameter.len()..];
    }
    let mut url = url.clone();
    url.set_query(Some(&redacted));
    url
}

/// Older applications separate them with `;`.
fn parameters(url: &Url) -> impl Iterator<Item = &str> {
    url.query().unwrap_or_default().split(['&', ';'])
}

fn decode_parameter(parameter: &str) -> (String, String) {
    let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
    (decoded(name), decoded(value))
}

pub fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

fn is_token(name: &str, value: &str) -> bool {
    let letters = words(name).concat();
    let is_other_token = letters.ends_with("token") && !contains_any(&letters, PAGING_NAMES);
    // "nonce" is also in the French "annonce".
    let is_csrf_token = contains_any(&letters.replace("annonce", ""), TOKEN_NAMES);
    !value.is_empty() && (is_csrf_token || is_other_token || is_random(name))
}

/// Joomla's token is the name of a parameter.
fn is_random(name: &str) -> bool {
    name.len() == 32 && name.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// True for `action=delete`, `task=article.trash`, `remove_item=3` and `do[edit]`.
fn is_command(name: &str, value: &str) -> bool {
    let name = words(name);
    let Some((first, rest)) = name.split_first() else { return false };
    // `enable_js=1` and `disable_cache=1` are settings of a page.
    if is_listed(VERBS, first) && (rest.is_empty() || !is_listed("disable enable toggle", first)) {
        return true;
    }
    is_listed(COMMAND_PARAMETERS, first)
        && rest.iter().chain(&words(value)).any(|word| is_command_word(word))
}

fn is_command_word(word: &str) -> bool {
    // Wikis and blogs lock a page for whoever opens its editor.
    word == "edit"
        || is_listed(VERBS, word)
        || is_listed(AMBIGUOUS_VERBS, word)
        || starts_with_verb(word)
}

/// True for `deletecomment`, but not for `deleted`.
fn starts_with_verb(word: &str) -> bool {
    let mut objects = ["delete", "remove", "trash"].iter().filter_map(|v| word.strip_prefix(v));
    objects.any(|object| object.len() > 2)
}

fn path_has_verb(url: &Url) -> bool {
    let segments: Vec<_> = url.path().split('/').filter(|s| !s.is_empty()).map(decoded).collect();
    let has_query = url.query().is_some();
    for (index, segment) in segments.iter().enumerate() {
        let parent = segments[..index].last().map_or("", String::as_str);
        let next = segments.get(index + 1);
        let has_id = is_id(parent) || next.is_some_and(|next| is_id(next));
        let is_topic = is_listed(TOPIC_FOLDERS, &parent.to_ascii_lowercase());
        if is_topic && !has_id && !has_query {
            continue;
        }
        let Some(name) = without_script_extension(segment) else { continue };
        let is_verb = match &words(name)[..] {
            [word] if is_listed(VERBS, word) => true,
            // An id after the word does not count: `/archive/2024` is a page.
            [word] if is_listed(AMBIGUOUS_VERBS, word) => is_id(parent) && next.is_none(),
            [word] => starts_with_verb(word),
            // `remove-stains` may be an article's title, which `deleteUser` and `delete_user` are not.
            [first, second] if is_listed(VERBS, first) || is_listed(VERBS, second) => {
                let is_title = name == segment && name.contains(['-', ' ']) && first != "delete";
                !is_title || has_query || has_id_unlike_a_date(&segments, index)
            }
            [first, .., last] => first == "mark" && is_listed("read unread", last),
            [] => false,
        };
        if is_verb {
            return true;
        }
    }
    false
}

/// True for `/posts/3/delete-all` and `/remove-item/3`, but not for `/2024/05/remove-stains`.
fn has_id_unlike_a_date(segments: &[String], index: usize) -> bool {
    let ids_before = segments[..index].iter().rev().take(2).take_while(|it| is_id(it)).count();
    ids_before == 1 || segments.get(index + 1).is_some_and(|next| is_id(next))
}

/// `None` for a file that is no script, such as `delete.html` or `delete.png`.
fn without_script_extension(segment: &str) -> Option<&str> {
    let Some((name, extension)) = segment.rsplit_once('.') else { return Some(segment) };
    is_listed(SCRIPT_EXTENSIONS, &extension.to_ascii_lowercase()).then_some(name)
}

/// A number, a UUID or a hash.
fn is_id(segment: &str) -> bool {
    segment.bytes().any(|byte| byte.is_ascii_digit())
        && segment.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-')
}
