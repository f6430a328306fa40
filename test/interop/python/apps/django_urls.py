"""The urls.py of the project that the tests make with `startproject`."""

from django.contrib import admin
from django.http import HttpResponse, JsonResponse
from django.shortcuts import redirect
from django.urls import path, reverse
from django.views.decorators.csrf import csrf_exempt


def where(request, name):
    link = request.build_absolute_uri(reverse("where", args=[name]))
    return JsonResponse({"name": name, "link": link, "scheme": request.scheme, "client": request.META["REMOTE_ADDR"]})


urlpatterns = [
    path("admin/", admin.site.urls),
    path("where/<name>", where, name="where"),
    path("away", lambda request: redirect("where", "thé")),
    path("echo", csrf_exempt(lambda request: HttpResponse(request.body))),
]
