//! The Wayland server, with a file for each protocol that has logic of its own.

mod activation;
mod clipboards;
mod compositor;
mod confinement;
mod dispatch;
mod dmabuf;
mod fences;
mod foreign;
mod guard;
mod idle;
mod input_method;
mod intercept;
mod ivi;
mod layer_shell;
mod output_management;
mod popups;
mod requests;
mod screencopy;
mod seat;
mod selection;
mod session_lock;
mod shm;
mod socket;
mod subsurfaces;
mod taskbars;
mod text_input;
mod virtual_keyboard;
mod virtual_pointer;
#[cfg(test)]
#[path = "../../../../tests/wlcs/rig.rs"]
mod wlcs;
mod xdg_errors;
mod xdg_shell;

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result};
use dormer_config::{Config, Keyboard};
use smithay::desktop::PopupManager;
use smithay::input::keyboard::{KeyboardHandle, XkbConfig};
use smithay::input::pointer::PointerHandle;
use smithay::input::touch::TouchHandle;
use smithay::input::{Seat, SeatState};
use smithay::output::Output;
use smithay::reexports::calloop::timer::{TimeoutAction, Timer};
use smithay::reexports::wayland_server::DisplayHandle;
use smithay::reexports::wayland_server::backend::GlobalId;
use smithay::utils::{Clock, Monotonic};
use smithay::wayland::compositor::CompositorState;
use smithay::wayland::cursor_shape::CursorShapeManagerState;
use smithay::wayland::dmabuf::DmabufState;
use smithay::wayland::pointer_gestures::PointerGesturesState;
use smithay::wayland::single_pixel_buffer::SinglePixelBufferState;
use smithay::wayland::text_input::TextInputManagerState;
use smithay::wayland::xdg_activation::XdgActivationState;

use smithay::reexports::wayland_protocols::xdg::shell::server::xdg_toplevel::WmCapabilities;
use smithay::wayland::fractional_scale::{FractionalScaleHandler, FractionalScaleManagerState};
use smithay::wayland::output::{OutputHandler, OutputManagerState};
use smithay::wayland::pointer_constraints::PointerConstraintsState;
use smithay::wayland::presentation::PresentationState;
use smithay::wayland::relative_pointer::RelativePointerManagerState;
use smithay::wayland::security_context::SecurityContextState;
use smithay::wayland::selection::data_device::DataDeviceState;
use smithay::wayland::selection::primary_selection::PrimarySelectionState;
use smithay::wayland::selection::wlr_data_control::DataControlState;
use smithay::reexports::wayland_protocols_misc::server_decoration::server::org_kde_kwin_server_decoration_manager::Mode as KdeMode;
use smithay::wayland::shell::kde::decoration::KdeDecorationState;
use smithay::wayland::shell::wlr_layer::WlrLayerShellState;
use smithay::wayland::shell::xdg::decoration::XdgDecorationState;
use smithay::wayland::shell::xdg::{PopupSurface, XdgShellState};
use smithay::wayland::shm::ShmState;
use smithay::wayland::viewporter::ViewporterState;
use wayland_server::Resource;
use wayland_server::protocol::wl_output::WlOutput;

pub use self::clipboards::{Text, domain_of};
pub use self::confinement::Confined;
use self::confinement::Confinement;
use self::dispatch::{dispatch, global};
pub use self::layer_shell::layer_of;
#[cfg(feature = "xwayland")]
pub use self::selection::HostContent;
pub use self::socket::process_of;
use crate::input::DeviceId;
use crate::output::Outputs;
use crate::render::Renderer;
use crate::state::{Dormer, Loop};

/// A client may be binding a global at the moment when it is withdrawn.
const GLOBAL_GRACE: Duration = Duration::from_secs(10);
/// smithay recurses through subsurfaces and through popups, so a long chain would end the stack.
const NESTING_MAX: usize = 64;

pub struct Wayland {
    event_loop: Loop,
    pub display: DisplayHandle,
    outputs: Vec<(Output, GlobalId)>,
    /// Keeps each output that a client can still name, as smithay panics on one that has been dropped.
    bound_outputs: Vec<(Output, WlOutput)>,
    pub socket_name: String,
    pub confinement: Confinement,
    pub keyboard: KeyboardHandle<Dormer>,
    pub pointer: PointerHandle<Dormer>,
    pub touch: TouchHandle<Dormer>,
    pub lock: session_lock::SessionLock,
    pub clipboards: clipboards::Clipboards,
    /// The types of the host's clipboard and primary selection, unless an X11 program has them.
    pub selected_types: [Option<Vec<String>>; 2],
    pub seat: Seat<Dormer>,
    activation: XdgActivationState,
    exports: foreign::Exports,
    idle: idle::IdleProtocols,
    output_managers: output_management::OutputManagers,
    taskbars: taskbars::Taskbars,
    seats: SeatState<Dormer>,
    compositor: CompositorState,
    shm: ShmState,
    dmabuf: DmabufState,
    fences: fences::Fences,
    xdg_shell: XdgShellState,
    kde_decoration: KdeDecorationState,
    layer_shell: WlrLayerShellState,
    data_device: DataDeviceState,
    primary_selection: PrimarySelectionState,
    data_control: DataControlState,
    gone_devices: selection::GoneDevices,
    popups: PopupManager,
    /// The popups that hold the keyboard, outermost first.
    menus: Vec<PopupSurface>,
    copies: Vec<screencopy::Pending>,
    virtual_keyboards: BTreeMap<DeviceId, virtual_keyboard::VirtualKeyboard>,
    /// These two exist only while the config allows them.
    screen_capture: Vec<GlobalId>,
    virtual_input: Vec<GlobalId>,
}

pub fn keymap_names(keyboard: &Keyboard) -> XkbConfig<'_> {
    let Keyboard { layout, variant, model, options, .. } = keyboard;
    XkbConfig { rules: "", layout, variant, model, options: options.clone() }
}

impl Wayland {
    pub fn new(
        event_loop: &Loop,
        socket_name: Option<&str>,
        renderer: &Renderer,
        config: &Config,
    ) -> Result<Self> {
        let keyboard = &config.keyboard;
        let (display, socket_name) = socket::listen(event_loop, socket_name)?;
        let mut seats = SeatState::new();
        let mut seat = seats.new_wl_seat(&display, "seat0");
        let (delay, rate) =
            (keyboard.repeat_delay_ms.cast_signed(), keyboard.repeat_rate.cast_signed());
        let keyboard = seat.add_keyboard(keymap_names(keyboard), delay, rate);
        FractionalScaleManagerState::new::<Dormer>(&display);
        OutputManagerState::new_with_xdg_output::<Dormer>(&display);
        PresentationState::new::<Dormer>(&display, Clock::<Monotonic>::new().id() as u32);
        PointerConstraintsState::new::<Dormer>(&display);
        RelativePointerManagerState::new::<Dormer>(&display);
        SecurityContextState::new::<Dormer, _>(&display, |_| true);
        ViewporterState::new::<Dormer>(&display);
        XdgDecorationState::new::<Dormer>(&display);
        CursorShapeManagerState::new::<Dormer>(&display);
        PointerGesturesState::new::<Dormer>(&display);
        SinglePixelBufferState::new::<Dormer>(&display);
        TextInputManagerState::new::<Dormer>(&display);
        foreign::create_globals(&display);
        ivi::create_global(&display);
        output_management::create_global(&display);
        let primary_selection = PrimarySelectionState::new::<Dormer>(&display);
        let data_control =
            DataControlState::new::<Dormer, _>(&display, Some(&primary_selection), |_| true);
        Ok(Self {
            event_loop: event_loop.clone(),
            outputs: Vec::new(),
            bound_outputs: Vec::new(),
            socket_name,
            confinement: Confinement::new(event_loop, config)?,
            keyboard: keyboard.context("cannot load a keymap; install xkb-data")?,
            pointer: seat.add_pointer(),
            touch: seat.add_touch(),
            lock: session_lock::SessionLock::new(&display),
            clipboards: clipboards::Clipboards::new(&display),
            selected_types: Default::default(),
            seat,
            activation: XdgActivationState::new::<Dormer>(&display),
            exports: Default::default(),
            idle: idle::IdleProtocols::new(&display, event_loop),
            output_managers: Default::default(),
            taskbars: taskbars::Taskbars::new(&display),
            seats,
            compositor: CompositorState::new_v6::<Dormer>(&display),
            shm: shm::create_global(&display),
            dmabuf: dmabuf::create_global(&display, renderer)?,
            fences: fences::Fences::new(&display, renderer),
            // The layout sizes windows, so programs should offer no buttons to maximise them.
            xdg_shell: XdgShellState::new_with_capabilities::<Dormer>(
                &display,
                [WmCapabilities::Fullscreen],
            ),
            kde_decoration: KdeDecorationState::new::<Dormer>(&display, KdeMode::Server),
            layer_shell: WlrLayerShellState::new::<Dormer>(&display),
            data_device: DataDeviceState::new::<Dormer>(&display),
            data_control,
            primary_selection,
            gone_devices: Default::default(),
            popups: PopupManager::default(),
            menus: Vec::new(),
            copies: Vec::new(),
            virtual_keyboards: BTreeMap::new(),
            screen_capture: Vec::new(),
            virtual_input: Vec::new(),
            display,
        })
    }

    pub fn apply_config(&mut self, config: &Config) {
        self.allow(&config.wayland);
        self.lock.apply_config(config);
        self.confinement.apply_config(config);
    }

    /// Offers or withdraws the protocols that can see and drive every guest.
    fn allow(&mut self, allowed: &dormer_config::Wayland) {
        let display = &self.display;
        let mut withdrawn = Vec::new();
        let mut set =
            |globals: &mut Vec<_>, allowed: bool, create: &[fn(&DisplayHandle) -> GlobalId]| {
                if !allowed {
                    withdrawn.append(globals);
                } else if globals.is_empty() {
                    globals.extend(create.iter().map(|create| create(display)));
                }
            };
        set(&mut self.screen_capture, allowed.screen_capture, &[screencopy::create_global]);
        let devices = [
            virtual_keyboard::create_global,
            virtual_pointer::create_global,
            input_method::create_global,
        ];
        set(&mut self.virtual_input, allowed.virtual_input, &devices);
        withdrawn.into_iter().for_each(|global| self.retire_global(global));
    }

    /// Gives each output a `wl_output` global, and withdraws those of outputs that have gone.
    pub fn announce_outputs(&mut self, outputs: &Outputs) {
        let mut old = std::mem::take(&mut self.outputs);
        for output in outputs.values().map(|output| &output.wayland) {
            let known = old.extract_if(.., |(known, _)| known == output).next();
            let create = || (output.clone(), output.create_global::<Dormer>(&self.display));
            self.outputs.push(known.unwrap_or_else(create));
        }
        old.into_iter().for_each(|(_, global)| self.retire_global(global));
    }

    fn retire_global(&self, global: GlobalId) {
        self.display.disable_global::<Dormer>(global.clone());
        let timer = Timer::from_duration(GLOBAL_GRACE);
        let _ = self.event_loop.insert_source(timer, move |_, (), state| {
            state.wayland.display.remove_global::<Dormer>(global.clone());
            TimeoutAction::Drop
        });
    }
}

impl OutputHandler for Dormer {
    fn output_bound(&mut self, output: Output, resource: WlOutput) {
        self.wayland.taskbars.output_bound(&output, &resource);
        self.wayland.bound_outputs.retain(|(_, resource)| resource.is_alive());
        self.wayland.bound_outputs.push((output, resource));
    }
}
smithay::delegate_output!(Dormer);

impl FractionalScaleHandler for Dormer {}
smithay::delegate_fractional_scale!(Dormer);

smithay::delegate_presentation!(Dormer);
smithay::delegate_single_pixel_buffer!(Dormer);
smithay::delegate_viewporter!(Dormer);
