//! A real, headless Firefox.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use shortbread::{CookieFiles, Jar, LoadReport};
use shortbread_tests::server::Server;
use shortbread_tests::{sent, sorted, url};

use crate::sandbox::{Network, eventually, own_home};

/// Firefox resolves these names itself, and takes them for secure.
const HOST: &str = "www.shop.localhost";
const LINES: [&str; 6] = [
    "sid=abc; HttpOnly",
    "kept=1; Max-Age=6000",
    "wide=1; Domain=shop.localhost; SameSite=Lax",
    "café=café",
    "__Host-a=1; Secure; Path=/",
    "chip=1; Secure; SameSite=None; Partitioned",
];

/// Firefox's remote control, whose messages are `LENGTH:JSON`.
struct Marionette(BufReader<TcpStream>);

impl Marionette {
    fn connect() -> Marionette {
        let mut stream = None;
        eventually("Firefox to start", || {
            stream = TcpStream::connect("127.0.0.1:2828").ok();
            stream.is_some()
        });
        let mut firefox = Marionette(BufReader::new(stream.unwrap()));
        firefox.receive();
        firefox.call("WebDriver:NewSession", json!({}));
        firefox
    }

    fn call(&mut self, command: &str, parameters: Value) -> Value {
        let message = json!([0, 1, command, parameters]).to_string();
        write!(self.0.get_mut(), "{}:{message}", message.len()).unwrap();
        let mut reply = self.receive();
        assert!(reply[2].is_null(), "{reply}");
        reply[3].take()
    }

    fn receive(&mut self) -> Value {
        let mut length = Vec::new();
        self.0.read_until(b':', &mut length).unwrap();
        let length = String::from_utf8(length).unwrap().trim_end_matches(':').parse().unwrap();
        serde_json::from_reader(self.0.by_ref().take(length)).unwrap()
    }
}

fn load(browser: &str) -> (Jar, LoadReport) {
    let jar = Jar::new();
    let report = jar.load_browser(&browser.parse().unwrap(), [HOST]).unwrap();
    (jar, report)
}

#[test]
#[ignore = "needs firefox-esr and a network namespace; .ci/run runs it"]
fn we_send_what_firefox_sends_while_it_runs_and_after_it_quits() {
    let Some(home) = own_home(Network::LoopbackOnly) else { return };
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let server = runtime.block_on(Server::http());
    let mut process = Command::new("firefox-esr")
        .args(["--headless", "--marionette", "--remote-allow-system-access"])
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut firefox = Marionette::connect();

    // The session file is otherwise written every 15 seconds.
    let setup = "Services.prefs.setIntPref('browser.sessionstore.interval', 100);
        Services.prefs.setIntPref('browser.sessionstore.interval.idle', 100);
        Services.prefs.setBoolPref('privacy.userContext.enabled', true);
        const triggeringPrincipal = Services.scriptSecurityManager.getSystemPrincipal();
        gBrowser.addTab(arguments[0], { userContextId: 2, triggeringPrincipal });
        return Services.dirsvc.get('ProfD', Ci.nsIFile).path;";
    let at_work = ["sid=work", "kept=work; Max-Age=6000"].map(|line| ("set-cookie", line));
    firefox.call("Marionette:SetContext", json!({"value": "chrome"}));
    let script = json!({"script": setup, "args": [server.url_at(HOST, "/work", &at_work)]});
    let profile = firefox.call("WebDriver:ExecuteScript", script)["value"].take();
    firefox.call("Marionette:SetContext", json!({"value": "content"}));

    let page = server.url_at(HOST, "/page", &[]);
    let bank = server.url_at("bank.localhost", "/", &[("set-cookie", "money=1")]);
    let login = server.url_at(HOST, "/login", &LINES.map(|line| ("set-cookie", line)));
    for target in [&bank, &login, &page] {
        firefox.call("WebDriver:Navigate", json!({"url": target}));
    }
    let request = server.take().into_iter().find(|seen| seen.target == "/page").unwrap();
    let expected = sorted(&request.header("cookie"));
    assert_eq!(expected.split("; ").count(), LINES.len());
    let has_both_logins = || {
        sorted(&sent(&load("firefox").0, &page)) == expected
            && sorted(&sent(&load("firefox::Work").0, &page)) == "kept=work; sid=work"
    };
    eventually("Firefox to write its files", has_both_logins);

    firefox.call("Marionette:Quit", json!({"flags": ["eForceQuit"]}));
    drop(firefox);
    process.wait().unwrap();
    assert!(has_both_logins());
    let (jar, report) = load("firefox:default-esr");
    let folder = report.profile().unwrap();
    assert!(folder.starts_with(home) && profile == folder.to_str().unwrap(), "{report}");
    assert!(fs::exists(folder.join("sessionstore.jsonlz4")).unwrap());
    assert_eq!((jar.len(), sent(&jar, &bank)), (LINES.len(), String::new()));
    let sid = jar.get(&url(&page), "sid").unwrap();
    assert!(sid.http_only() && sid.host_only() && sid.expires().is_none());
    assert!(jar.get(&url(&page), "chip").unwrap().partition().is_some());
}
