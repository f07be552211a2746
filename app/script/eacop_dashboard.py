from eacop.app.shell import show

show()
