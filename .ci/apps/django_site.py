"""Django's admin with one user, and a page that greets its reader: `python django_site.py PORT`."""

import sys

import django
from django.conf import settings
from django.core.management import call_command

PARTS = "admin", "auth", "contenttypes", "sessions", "messages", "staticfiles"
settings.configure(
    DEBUG=True,
    SECRET_KEY="only for this test",
    ROOT_URLCONF=__name__,
    STATIC_URL="/static/",
    INSTALLED_APPS=[f"django.contrib.{part}" for part in PARTS],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "site.sqlite3"}},
    MIDDLEWARE=[
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.middleware.common.CommonMiddleware",
        "django.middleware.csrf.CsrfViewMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
        "django.contrib.messages.middleware.MessageMiddleware",
    ],
    TEMPLATES=[
        {
            "BACKEND": "django.template.backends.django.DjangoTemplates",
            "APP_DIRS": True,
            "OPTIONS": {
                "context_processors": [
                    "django.template.context_processors.request",
                    "django.contrib.auth.context_processors.auth",
                    "django.contrib.messages.context_processors.messages",
                ]
            },
        }
    ],
)
django.setup()

# These can be imported only once Django is set up.
from django.contrib import admin, auth  # noqa: E402
from django.http import HttpResponse  # noqa: E402
from django.urls import path  # noqa: E402

urlpatterns = [
    path("admin/", admin.site.urls),
    path("news/", lambda request: HttpResponse(f"Hello, {request.user}")),
]
call_command("migrate", verbosity=0)
auth.get_user_model().objects.create_superuser("ann", password="ann's password")
call_command("runserver", f"127.0.0.1:{sys.argv[1]}", use_reloader=False)
