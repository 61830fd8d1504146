//! Random sequences in each mode keep three rules: input goes only where it was sent, nothing
//! crosses between domains, and what is safety-critical is live or marked.
//!
//! After each step a key is typed, every window tries to paste, and the screen is read. Dormer's
//! status serves only to wait for tiles. `DORMER_SEED` picks other sequences, and
//! `scripts/soak` makes it a long run.

use std::collections::BTreeMap;
use std::env;

use dormer_guest::test_card::Rgb;
use dormer_layout::Mode;
use fastrand::Rng;
use image::RgbImage;

use crate::actors::*;
use crate::fixture::*;

/// Three Xen guests, two domains with a window each, and the host with a window.
const NAMES: [&str; 6] = ["cluster", "map", "phone", "vault", "web", "host"];
const COLOURS: [Rgb; 6] =
    [[200, 0, 0], [0, 200, 0], [0, 0, 200], [200, 200, 0], [0, 200, 200], [200, 0, 200]];
const CLUSTER: usize = 0;
const PHONE: usize = 2;
const FIRST_WINDOW: usize = 3;
const HOST: usize = 5;

/// Each scene's name and actors. The phone's pop-up has no room for the cluster.
const SCENES: [(&str, &[usize]); 3] =
    [("drive", &[0, 1, 3, 5]), ("browse", &[0, 4, 1]), ("call", &[2])];
const CALL: usize = 2;
const DIM_CLUSTER: Rgb = [100, 0, 0];
const CLUSTER_MIDDLE: (i32, i32) = (100, 150);

const OPTIONS: &str = "--size 800x300";
const STEPS: usize = 60;

#[derive(Clone, Copy, Debug)]
enum Step {
    StartOrStop(usize),
    Focus(usize),
    /// The window with the keyboard copies a new text.
    Select,
    Copy,
    Paste,
    LockOrUnlock,
    Scene(usize),
    DrawCluster,
    Reload,
    Restart,
}

enum Actor {
    Vm(Box<Vm>),
    Window(Box<Editor>),
}

/// The compositor, and what a user would expect of it.
struct Run {
    session: Session,
    mode: Mode,
    actors: BTreeMap<usize, Actor>,
    /// Where input was last sent. `None` while the config may send it anywhere.
    target: Option<usize>,
    /// Whether the target must get keys whenever it is there. A local window is not known by name.
    is_owed: bool,
    /// The actor that got the last key.
    receiver: Option<usize>,
    is_locked: bool,
    base_scene: usize,
    kiosks_guest: Option<usize>,
    /// Each domain's clipboard and primary selection.
    selections: [[String; 2]; 6],
    /// Whether the host's clipboard has been handed to it, and so outlives its window.
    is_hosts_text_kept: bool,
    held_text: Option<String>,
    texts: usize,
}

fn config(mode: Mode) -> String {
    let slot = |(index, &actor): (usize, &usize)| {
        let wanted = match actor {
            HOST => "match.app-id = 'editor'".to_owned(),
            CLUSTER => {
                "match.domain = 'cluster', safety-critical = true, timeout-ms = 300".to_owned()
            }
            _ => format!("match.domain = '{}'", NAMES[actor]),
        };
        format!("{{ {wanted}, rect = [{}, 0, 200, 300] }}", 200 * index)
    };
    let scene = |(name, actors): (&str, &[usize])| {
        let slots = Vec::from_iter(actors.iter().enumerate().map(slot)).join(", ");
        format!("[[scene]]\nname = '{name}'\nslot = [{slots}]\n")
    };
    format!(
        "mode = '{}'\nsession = {{ locker = 'true', xwayland = false }}\n\
wayland = {{ virtual-input = true, domain-sockets = ['vault', 'web'] }}\n\
bindings = {{ 'Super+L' = 'lock', 'Super+Shift+C' = 'copy', 'Super+Shift+V' = 'paste' }}\n\
trigger = [{{ scene = 'call', match.domain = 'phone' }}]\n{}",
        mode.name(),
        SCENES.map(scene).concat()
    )
}

fn any_step(random: &mut Rng) -> Step {
    match random.u8(..24) {
        0..9 => Step::StartOrStop(random.usize(..NAMES.len())),
        9..14 => Step::Focus(random.usize(..NAMES.len())),
        14..16 => Step::Select,
        16..18 => Step::Copy,
        18 => Step::Paste,
        19 => Step::LockOrUnlock,
        20 => Step::Scene(random.usize(..CALL)),
        21 => Step::DrawCluster,
        22 => Step::Reload,
        _ => Step::Restart,
    }
}

impl Run {
    fn new(mode: Mode) -> Self {
        let (actors, target, is_owed, receiver, is_locked, base_scene) = Default::default();
        let (kiosks_guest, selections, is_hosts_text_kept, held_text, texts) = Default::default();
        Self {
            session: Session::start(&config(mode), OPTIONS),
            mode,
            actors,
            target,
            is_owed,
            receiver,
            is_locked,
            base_scene,
            kiosks_guest,
            selections,
            is_hosts_text_kept,
            held_text,
            texts,
        }
    }

    fn is_running(&self, actor: usize) -> bool {
        self.actors.contains_key(&actor)
    }

    /// The phone's trigger waits while the cluster is there.
    fn scene(&self) -> usize {
        if self.is_running(PHONE) && !self.is_running(CLUSTER) { CALL } else { self.base_scene }
    }

    fn has_place(&self, actor: usize) -> bool {
        self.is_running(actor)
            && (self.mode != Mode::Ivi || SCENES[self.scene()].1.contains(&actor))
    }

    fn focused_window(&mut self) -> Option<(usize, &mut Editor)> {
        match (self.receiver?, self.actors.get_mut(&self.receiver?)?) {
            (actor, Actor::Window(editor)) => Some((actor, editor)),
            (_, Actor::Vm(_)) => None,
        }
    }

    fn take(&mut self, step: Step) {
        let scene = self.scene();
        match step {
            Step::StartOrStop(actor) if self.is_running(actor) => self.stop(actor),
            Step::StartOrStop(actor) => self.start(actor),
            Step::Focus(actor) if self.has_place(actor) && !self.is_locked => {
                let tile = match &self.actors[&actor] {
                    Actor::Vm(_) => format!("{}/main", NAMES[actor]),
                    Actor::Window(editor) => editor.tile.clone(),
                };
                self.session.run(&format!("dormer focus {tile}")).unwrap();
                (self.target, self.is_owed) = (Some(actor), true);
                if actor != HOST {
                    self.kiosks_guest = Some(actor);
                }
            }
            Step::Select => {
                self.texts += 1;
                let text = format!("text {}", self.texts);
                if let Some((actor, editor)) = self.focused_window() {
                    editor.copy(&text);
                    self.selections[actor] = [text.clone(), text];
                    self.is_hosts_text_kept &= actor != HOST;
                }
            }
            Step::Copy if !self.is_locked => self.copy(),
            Step::Paste if !self.is_locked => {
                press_super(&self.session, 'V');
                if let Some((actor, _)) = self.focused_window()
                    && let Some(text) = self.held_text.take()
                {
                    self.selections[actor][0] = text;
                    self.is_hosts_text_kept |= actor == HOST;
                }
            }
            Step::LockOrUnlock => {
                match self.is_locked {
                    true => unlock(&self.session),
                    false => press_super(&self.session, 'l'),
                }
                self.is_locked = !self.is_locked;
            }
            Step::Scene(scene) if self.mode == Mode::Ivi => {
                self.session.run(&format!("dormer scene {}", SCENES[scene].0)).unwrap();
                (self.base_scene, self.target) = (scene, None);
            }
            Step::DrawCluster if self.mode == Mode::Ivi => {
                if let Some(Actor::Vm(cluster)) = self.actors.get_mut(&CLUSTER) {
                    draw_until(&self.session, &[(CLUSTER_MIDDLE, COLOURS[CLUSTER])], || {
                        cluster.guest.flip()
                    });
                }
            }
            Step::Reload => _ = self.session.run("dormer reload").unwrap(),
            Step::Restart => self.restart(),
            _ => {}
        }
        // The config's trigger may move the keyboard, but not away from a tile because that went.
        let is_target_here = self.target.is_some_and(|it| self.is_running(it));
        if self.mode == Mode::Ivi && self.scene() != scene && is_target_here {
            self.target = None;
        }
    }

    fn start(&mut self, actor: usize) {
        let (session, name, colour) = (&self.session, NAMES[actor], COLOURS[actor]);
        let new = match actor {
            ..FIRST_WINDOW => Actor::Vm(Vm::start(session, name, colour).into()),
            _ => {
                Actor::Window(Editor::open(session, (actor != HOST).then_some(name), colour).into())
            }
        };
        self.actors.insert(actor, new);
        // A kiosk's ranking puts a window, and its first guest, on the screen.
        let is_first = actor != HOST && self.kiosks_guest.is_none();
        if self.mode == Mode::Kiosk && (actor == HOST || is_first && !self.is_running(HOST)) {
            self.target = None;
        }
        if is_first {
            self.kiosks_guest = Some(actor);
        }
    }

    fn stop(&mut self, actor: usize) {
        match self.actors.remove(&actor).unwrap() {
            Actor::Vm(vm) => vm.stop(&self.session),
            Actor::Window(editor) => editor.stop(&self.session),
        }
        self.is_owed &= actor != HOST || self.target != Some(HOST);
        self.selections[actor][1].clear();
        if actor != HOST || !self.is_hosts_text_kept {
            self.selections[actor][0].clear();
        }
    }

    fn copy(&mut self) {
        press_super(&self.session, 'C');
        let actor = self.focused_window().map(|(actor, _)| actor);
        self.held_text = actor.map(|it| self.selections[it][0].clone()).filter(|it| !it.is_empty());
        if let Some((actor, text)) = actor.zip(self.held_text.as_ref())
            && let Some(Actor::Window(editor)) = self.actors.get_mut(&actor)
        {
            let from = if actor == HOST { "the host" } else { NAMES[actor] };
            let heading = format!("Copied {} characters from {from}", text.len());
            expect_notice(&self.session, &heading, || editor.catch_up());
        }
    }

    /// Windows and clipboards go with the process.
    fn restart(&mut self) {
        self.session.restart(OPTIONS);
        self.actors.retain(|&actor, _| actor < FIRST_WINDOW);
        (self.selections, self.held_text) = Default::default();
        self.is_owed &= self.target != Some(HOST);
        for &actor in self.actors.keys() {
            self.session.tile(&format!("{}/main", NAMES[actor]));
        }
    }

    fn check_keys(&mut self) {
        press(&self.session, "a");
        let got_it = |(&actor, it): (&usize, &mut Actor)| {
            let keys = match it {
                Actor::Vm(vm) => vm.keys(),
                Actor::Window(editor) => editor.keys(),
            };
            keys.contains(&KEY_A).then_some(actor)
        };
        let receivers = Vec::from_iter(self.actors.iter_mut().filter_map(got_it));
        assert!(receivers.len() <= usize::from(!self.is_locked), "{receivers:?} got the key");
        self.receiver = receivers.first().copied();
        match (self.target, self.receiver) {
            (Some(target), Some(receiver)) => assert_eq!(NAMES[receiver], NAMES[target]),
            (Some(target), None) => {
                let is_due = self.is_owed && self.has_place(target) && !self.is_locked;
                assert!(!is_due, "{} got no key", NAMES[target]);
            }
            (None, receiver) => (self.target, self.is_owed) = (receiver, true),
        }
    }

    fn check_selections(&mut self) {
        for (&actor, it) in &mut self.actors {
            let Actor::Window(editor) = it else { continue };
            let pasted = editor.paste(&mut []);
            if self.receiver == Some(actor) {
                assert_eq!(pasted, self.selections[actor], "in {}", NAMES[actor]);
            }
            for (text, own) in pasted.iter().zip(&self.selections[actor]) {
                assert!(text.is_empty() || text == own, "{} has read {text:?}", NAMES[actor]);
            }
        }
    }

    fn check_screen(&self, screen: &RgbImage) -> Result<(), String> {
        let mut shown =
            Vec::from_iter((0..NAMES.len()).filter(|&it| has_colour(screen, COLOURS[it])));
        let placed = (0..NAMES.len()).filter(|&it| self.has_place(it) && !self.is_locked);
        let mut expected = Vec::from_iter(placed);
        if self.mode == Mode::Ivi && self.is_running(CLUSTER) {
            // It draws only in its own step, so it has to end up marked.
            has_pixels(screen, &[(CLUSTER_MIDDLE, DIM_CLUSTER)], 2)?;
            expected.retain(|&actor| actor != CLUSTER);
        }
        if self.mode == Mode::Kiosk {
            expected.retain(|&actor| Some(actor) == self.kiosks_guest);
            // The window is in front of the guest or behind it, as the user has picked.
            if shown == [HOST] && self.has_place(HOST) && !self.is_locked {
                shown.clone_from(&expected);
            }
        }
        if shown == expected { Ok(()) } else { Err(format!("{shown:?} show, not {expected:?}")) }
    }
}

fn keeps_the_rules(mode: Mode) {
    let first = env::var("DORMER_SEED").map_or(1, |seed| seed.parse().unwrap());
    let (runs, mut keys) = (if env::var_os("DORMER_SOAK").is_some() { 60 } else { 4 }, 0);
    for seed in first..first + runs {
        let (mut run, mut random) = (Run::new(mode), Rng::with_seed(seed));
        for step in (0..STEPS).map(|_| any_step(&mut random)) {
            println!("seed {seed}: {step:?}");
            run.take(step);
            run.check_keys();
            run.check_selections();
            eventually("the screen", || run.check_screen(&run.session.screenshot(None, None)));
            keys += usize::from(run.receiver.is_some());
        }
    }
    assert!(keys > STEPS / 2, "only {keys} keys arrived");
}

#[test]
fn random_steps_on_a_desktop() {
    keeps_the_rules(Mode::Tiled);
}

#[test]
fn random_steps_in_a_kiosk() {
    keeps_the_rules(Mode::Kiosk);
}

#[test]
fn random_steps_in_a_vehicle() {
    keeps_the_rules(Mode::Ivi);
}
