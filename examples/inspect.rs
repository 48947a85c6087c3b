//! Lists, explains and converts the cookies in a file or a store.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{anyhow, ensure};
use clap::Parser;
use shortbread::{Context, Cookie, Jar};
use shortbread_examples::jar_options::JarOptions;
use shortbread_examples::terminal::{self, counted, describe, printable};
use url::Url;

const EXAMPLES: &str = "\
Examples:
  inspect cookies.txt                                       List a file's cookies
  inspect cookies.txt --url https://example.com/ --explain  Say why each is sent or withheld
  inspect export.har --save cookies.txt                     Convert a file
  inspect --from-browser firefox --for https://example.com/ List Firefox's cookies for a site
  inspect --jar sqlite:cookies.db                           List a database's cookies
  inspect cookies.bin                                       Decrypt with the key in SHORTBREAD_KEY";

/// Lists, explains and converts the cookies in a file or a store
#[derive(Parser)]
#[command(name = "inspect", after_help = EXAMPLES)]
struct Options {
    /// A cookies.txt, a JSON export, a HAR, a cURL command or the like.
    /// With --jar, its cookies are added to that jar
    #[arg(required_unless_present_any = ["jar", "from_browser"], verbatim_doc_comment)]
    file: Option<PathBuf>,
    /// Print just the value of the Cookie header for this URL
    #[arg(long)]
    url: Option<Url>,
    /// Say why each cookie is sent or withheld, in place of the header
    #[arg(long, requires = "url")]
    explain: bool,
    /// The request follows a link on this page
    #[arg(long, value_name = "PAGE", requires = "url")]
    from: Option<Url>,
    /// The request is for an image, a frame or a fetch inside this page.
    /// Repeat it for each frame in between, outermost first
    #[arg(
        long,
        value_name = "PAGE",
        requires = "url",
        conflicts_with = "from",
        verbatim_doc_comment
    )]
    inside: Vec<Url>,
    /// The request's method
    #[arg(long, default_value = "GET", requires = "url")]
    method: http::Method,
    #[command(flatten)]
    jar: JarOptions,
}

#[tokio::main]
async fn main() -> ExitCode {
    terminal::exit(run(Options::parse()).await)
}

async fn run(options: Options) -> anyhow::Result<()> {
    // Opening a jar creates it, which is wanted only if there is something to put in it.
    let database = options.jar.jar.as_deref().and_then(sqlite_path);
    if let Some(jar) = database.or(options.jar.jar_file())
        && options.jar.from_browser.is_none()
    {
        let needed = options.file.as_deref().unwrap_or(jar);
        ensure!(jar.exists() || needed.exists(), "{} does not exist", terminal::quoted(needed));
    }
    // A conversion should not lose cookies for the sake of a total that the file never had.
    let settings = Jar::builder().max_cookies(usize::MAX);
    let jar = options.jar.open(settings, options.file.as_deref(), options.url.as_slice()).await;
    let jar = jar.map_err(|error| suggest_jar_flag(error, options.file.as_deref()))?;
    options.jar.save(&jar).await?;

    let context = match (&options.from, &options.inside[..]) {
        (Some(page), _) => Context::navigation(page).with_method(&options.method),
        (_, [page, frames @ ..]) => {
            frames.iter().fold(Context::subresource(page), Context::in_frame)
        }
        (None, []) => Context::default(),
    };
    let show_values = options.jar.show_values;
    let mut out = BufWriter::new(io::stdout());
    match &options.url {
        Some(url) if options.explain => {
            let explanation = jar.explain(url, &context).await?;
            write!(out, "{explanation}")?;
            for cookie in explanation.sent().filter(|_| show_values) {
                writeln!(out, "{}", describe(cookie, true))?;
            }
        }
        Some(url) => match jar.cookie_header(url, &context).await? {
            Some(header) if io::stdout().is_terminal() => writeln!(out, "{}", printable(header))?,
            // A program gets the exact bytes.
            Some(header) => out.write_all(&[&header[..], b"\n"].concat())?,
            None => {}
        },
        None if options.jar.save.is_some() => {}
        None => {
            let cookies = jar.cookies().await?;
            for cookie in &cookies {
                writeln!(out, "{}  [{}]", describe(cookie, show_values), attributes(cookie))?;
            }
            writeln!(out, "{}", counted(cookies.len(), "cookie"))?;
        }
    }
    Ok(out.flush()?)
}

/// Given a store's database as a file, the library names its own method, which here is a flag.
fn suggest_jar_flag(error: anyhow::Error, file: Option<&Path>) -> anyhow::Error {
    let Some(file) = file else { return error };
    let flag = format!("--jar sqlite:{}", file.display());
    anyhow!(format!("{error:#}").replace("`Store::open`", &flag))
}

/// An address with options is left for the store to refuse.
fn sqlite_path(address: &str) -> Option<&Path> {
    let path = address.strip_prefix("sqlite:").filter(|path| !path.contains('?'))?;
    Some(Path::new(path.strip_prefix("//").unwrap_or(path)))
}

fn attributes(cookie: &Cookie) -> String {
    let expires = cookie.expires().and_then(|time| jiff::Timestamp::try_from(time).ok());
    let all = [
        Some(expires.map_or("session".into(), |time| format!("expires {time:.0}"))),
        cookie.secure().then(|| "Secure".into()),
        cookie.http_only().then(|| "HttpOnly".into()),
        cookie.non_http().then(|| "NonHttp".into()),
        cookie.provisional().then(|| "provisional".into()),
        cookie.same_site().map(|same_site| format!("SameSite={}", same_site.name())),
    ];
    all.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
