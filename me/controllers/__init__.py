"""The DERMS that ship with ME. They use only what a user's could. A new one is a file here and a line below."""

CONTROLLERS = {
    "pem": "me.controllers.pem.derms:PEM",
    "proportional": "me.controllers.proportional:Proportional",
    "rt_opf": "me.controllers.rt_opf.derms:RTOPF",
    "transactive": "me.controllers.transactive:Transactive",
}
