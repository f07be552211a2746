from eacop.app.web.shell import show

show()
